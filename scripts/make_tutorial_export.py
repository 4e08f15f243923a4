"""Write the tutorial's table: three sites of the model-generated incidence, as SEER*Stat would."""

import csv
from pathlib import Path

import pandas as pd

DATA = Path(__file__).resolve().parents[1] / "data"
SITES = {"lung": "Lung and Bronchus", "pancreas": "Pancreas", "ovary": "Ovary"}


def make_export() -> pd.DataFrame:
    """Return the table under SEER*Stat's headers and labels."""
    table = pd.read_csv(DATA / "seer_incidence_model_generated.csv")
    table = table[table["site"].isin(SITES)]
    cases = table["cases"].where((table["site"] != "ovary") | (table["sex"] == "female"), 0)
    ages = table["age_start"].astype(str) + "-" + table["age_end"].astype(str) + " years"
    return pd.DataFrame(
        {
            "Site recode ICD-O-3/WHO 2008": table["site"].map(SITES),
            "Sex": table["sex"].str.capitalize(),
            "Age recode with <1 year olds": ages,
            "Derived AJCC Stage Group, 6th ed (2004-2015)": table["stage"].replace(
                "unknown", "UNK Stage"
            ),
            "Count": cases.map("{:,.0f}".format),
            "Population": table["person_years"].map("{:,.0f}".format),
            "Source": table["source"],
        }
    )


if __name__ == "__main__":
    path = DATA / "seerstat_export_model_generated.csv"
    make_export().to_csv(path, index=False, quoting=csv.QUOTE_ALL, lineterminator="\n")
