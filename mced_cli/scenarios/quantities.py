"""What a table holds, for each key whose value may differ by site."""

from mced_cli.tables.kinds.site_values import DWELL_TIME, SENSITIVITY, SiteQuantity

_MULTIPLIER, _TIME, _SHARE = ("multiplier",), ("mean_years", "years"), ("share",)
_COST = SiteQuantity("cost", "money", ("treatment",))

_QUANTITIES = {
    "dwell_times": DWELL_TIME,
    "race_risks": SiteQuantity("relative_risk", "number"),
    "diseases": SiteQuantity("disease", "text"),
    "treatment": _COST,
    "care_by_year": _COST,
    "cancer": SiteQuantity("utility", "proportion"),
    **{
        quantity.name: quantity
        for quantity in (
            SiteQuantity("omst", "years"),
            SiteQuantity("lmst", "years"),
            SiteQuantity("time_to_diagnosis", "years", _TIME),
            SiteQuantity("time_to_progression", "years", _TIME),
            SiteQuantity("dwell_multiplier", "positive", _MULTIPLIER),
            SiteQuantity("fast_dwell_multiplier", "positive", _MULTIPLIER),
            SiteQuantity("fast_share", "proportion", _SHARE),
            SiteQuantity("indolent_share", "proportion", _SHARE),
            SiteQuantity("onset", "text"),
            SiteQuantity("phases", "whole"),
            SiteQuantity("advanced_from", "text"),
            SiteQuantity("risk_multiplier", "positive", _MULTIPLIER),
            SiteQuantity("relative_risk", "number"),
            SiteQuantity("healthy_volunteer", "number"),
            SENSITIVITY,
            SiteQuantity("sensitivity_multiplier", "number", _MULTIPLIER),
            SiteQuantity("non_shedding", "proportion"),
            SiteQuantity("interval", "years"),
            SiteQuantity("start_age", "number"),
            SiteQuantity("stop_age", "number"),
            SiteQuantity("uptake", "proportion"),
            SiteQuantity("real_share", "proportion"),
            SiteQuantity("cancer_multiplier", "proportion", _MULTIPLIER),
        )
    },
}


def find_quantity(key: str) -> SiteQuantity:
    """Return what a table at a dotted key holds. The key may end with an entry, such as a year."""
    return next(_QUANTITIES[name] for name in reversed(key.split(".")) if name in _QUANTITIES)
