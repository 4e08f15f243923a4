"""Sites: a table's own, groups that are listed beside their parts, and misspelt names."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import permutations, product

from mced_cli.errors import InputError
from mced_cli.tables.labels import is_total
from mced_cli.tables.our_sites import list_codes
from mced_cli.tables.table import Table
from mced_cli.text import name_key, quote, suggest

_LIKENESS = 0.7
_ORGAN = re.compile(
    r"lung|bronch|breast|prostat|c[oô]lo|bowel|rect|stomach|gastr|liver|pancrea|sophag|bladder"
    r"|kidney|renal|skin|melanom|ovar|uter|cervi|thyro|brain|lymph|leuk|myel|neck|oral|laryn|test",
    re.IGNORECASE,
)
_PARTS = {
    "Oral Cavity and Pharynx": "Lip; Tongue; Salivary Gland; Floor of Mouth; Gum and Other Mouth; "
    "Nasopharynx; Tonsil; Oropharynx; Hypopharynx; Other Oral Cavity and Pharynx",
    "Digestive System": "Esophagus; Stomach; Small Intestine; Colon and Rectum; "
    "Anus, Anal Canal and Anorectum; Liver and Intrahepatic Bile Duct; Gallbladder; Other Biliary; "
    "Pancreas; Retroperitoneum; Peritoneum, Omentum and Mesentery; Other Digestive Organs",
    "Colon and Rectum": "Colon excluding Rectum; Rectum and Rectosigmoid Junction; Colon",
    "Colon excluding Rectum": "Cecum; Appendix; Ascending Colon; Hepatic Flexure; "
    "Transverse Colon; Splenic Flexure; Descending Colon; Sigmoid Colon; Large Intestine, NOS",
    "Rectum and Rectosigmoid Junction": "Rectosigmoid Junction; Rectum",
    "Liver and Intrahepatic Bile Duct": "Liver; Intrahepatic Bile Duct",
    "Respiratory System": "Nose, Nasal Cavity and Middle Ear; Larynx; Lung and Bronchus; Pleura; "
    "Trachea, Mediastinum and Other Respiratory Organs",
    "Skin excluding Basal and Squamous": "Melanoma of the Skin; Other Non-Epithelial Skin",
    "Female Genital System": "Cervix Uteri; Corpus and Uterus, NOS; Ovary; Vagina; Vulva; "
    "Other Female Genital Organs",
    "Corpus and Uterus, NOS": "Corpus Uteri; Uterus, NOS",
    "Male Genital System": "Prostate; Testis; Penis; Other Male Genital Organs",
    "Urinary System": "Urinary Bladder; Kidney and Renal Pelvis; Ureter; Other Urinary Organs",
    "Brain and Other Nervous System": "Brain; Cranial Nerves Other Nervous System",
    "Endocrine System": "Thyroid; Other Endocrine including Thymus",
    "Lymphoma": "Hodgkin Lymphoma; Non-Hodgkin Lymphoma",
    "Hodgkin Lymphoma": "Hodgkin - Nodal; Hodgkin - Extranodal",
    "Non-Hodgkin Lymphoma": "NHL - Nodal; NHL - Extranodal",
    "Leukemia": "Lymphocytic Leukemia; Myeloid and Monocytic Leukemia; Other Leukemia",
    "Lymphocytic Leukemia": "Acute Lymphocytic Leukemia; Chronic Lymphocytic Leukemia; "
    "Other Lymphocytic Leukemia",
    "Myeloid and Monocytic Leukemia": "Acute Myeloid Leukemia; Acute Monocytic Leukemia; "
    "Chronic Myeloid Leukemia; Other Myeloid/Monocytic Leukemia",
    "Other Leukemia": "Other Acute Leukemia; Aleukemic, Subleukemic and NOS",
}
_CLL = "Chronic Lymphocytic Leukemia (CLL)/Small Lymphocytic Lymphoma"
_PARTS_2023 = {
    "Head and Neck": "Lip; Tongue Anterior; Gum; Floor of Mouth; Palate excluding Soft and Uvula; "
    "Buccal Mucosa; Mouth Other; Major Salivary Glands; Nasopharynx; Oropharynx; Hypopharynx; "
    "Pharynx and Oral Cavity Other; Nasal Cavity and Paranasal Sinuses; Sinus Other; Larynx",
    "Digestive System": "Colon and Rectum (excluding Appendix); Extrahepatic Bile Ducts; "
    "Ampulla of Vater; Biliary Other; Digestive Other",
    "Respiratory Tract and Thorax": "Lung and Bronchus; Trachea, and Respiratory Other; Thymus; "
    "Heart, Mediastinum and Pleura",
    "Bones and Soft Tissue": "Bones and Joints; Retroperitoneum and Peritoneum; Soft Tissue",
    "Skin": "Melanoma of the Skin; Other Non-Epithelial Skin",
    "Female Genital System": "Cervix; Corpus; Fallopian Tube; Placenta; "
    "Adnexa Other and Genital Female Other",
    "Male Genital System": "Genital Male Other",
    "Urinary System": "Kidney Parenchyma; Kidney Renal Pelvis; Urethra; Urinary Other",
    "Central Nervous System": "Brain (Malignant); Meninges (Malignant); CNS Other (Malignant)",
    "Endocrine System": "Intracranial Gland (Malignant); Adrenal Gland; Parathyroid; "
    "Endocrine Other",
    "Hematopoietic Neoplasms": "Lymphomas; Leukemias; Other Hematopoietic Neoplasms; "
    f"Precursor Lymphoid Neoplasms; {_CLL}; B-cell Neoplasms; T-cell Neoplasms",
    "Lymphomas": "Hodgkin Lymphomas; Non-Hodgkin Lymphomas",
    "Leukemias": "Acute Myeloid Leukemias; Lymphoid Leukemias (excluding CLL/SLL); Other Leukemias",
    "B-cell Neoplasms": "Large B-cell Lymphoma; Plasma Cell Neoplasms; "
    "Other B-cell Leukemia/Lymphomas or Lymphoma, NOS",
    "T-cell Neoplasms": "Mycosis Fungoides/Sezary Syndrome; "
    "Other T and NK-cell Leukemias/Lymphomas",
    "Other Hematopoietic Neoplasms": "Plasma Cell Neoplasms and Immunoproliferative Diseases; "
    "Myeloproliferative Neoplasms and Myelodysplastic Syndromes; Myelodysplastic Syndromes; "
    "Myeloproliferative/Myelodysplastic Syndromes, including MDS/MPN Overlap; "
    "Miscellaneous Hematopoietic Neoplasms",
}
_GROUPS_OF = [
    {
        name_key(part): name_key(group)
        for group, parts in recode.items()
        for part in parts.split("; ")
    }
    for recode in (_PARTS, _PARTS_2023, {"B-cell Neoplasms": _CLL})
]
_GROUP_NAMES = {name_key(group): group for group in (*_PARTS, *_PARTS_2023)}


def list_sites(table: Table) -> dict[str, str]:
    """Return the sites of a table in order, from each `name_key` to its first spelling."""
    sites: dict[str, str] = {}
    for text in filter(None, table.factorise("site")[1]):
        sites.setdefault(name_key(text), text)
    return sites


def require_sites(table: Table, sites: Sequence[str]) -> None:
    """Refuse a site that the table does not hold."""
    known = list_sites(table)
    for site in sites:
        if name_key(site) not in known:
            raise InputError(
                f"{table.name} has no rows for the site {quote(site)}. "
                f"{suggest(site, known.values())}"
            )


def names_one_site(site: str) -> bool:
    """Tell whether a name is of a common site, or is a few ICD-10 codes, and so is no total."""
    return _ORGAN.search(site) is not None or 0 < len(list_codes(site)) <= 150


def find_groups(sites: Iterable[str]) -> dict[str, str]:
    """Map each of `sites` that includes another of them, such as All Sites, to such a part."""
    names = {name_key(site): site for site in sites}
    parts = [site for site in names.values() if not is_total(site)]
    groups = {site: parts[0] for site in names.values() if parts and is_total(site)}
    for (key, site), group_of in product(names.items(), _GROUPS_OF):
        while key := group_of.get(key, ""):
            # Outside SEER's recode, "Head and neck" may leave out the larynx, and "Skin" melanoma.
            if key in names and (key not in ("headandneck", "skin") or _is_recode(names)):
                groups.setdefault(names[key], site)
    codes = {site: span for site in names.values() if (span := list_codes(site))}
    for (group, wide), (part, narrow) in permutations(codes.items(), 2):
        if len(wide) > len(narrow) and not wide.isdisjoint(narrow):
            groups.setdefault(group, part)
    return groups


def list_seer_groups(site: str) -> list[str]:
    """Return the groups that hold a site in SEER's recodes, the narrowest first."""
    groups = []
    for group_of in _GROUPS_OF:
        key = name_key(site)
        while key := group_of.get(key, ""):
            groups.append(key)
    return [_GROUP_NAMES[key] for key in groups if key != "headandneck"]


def _is_recode(names: Collection[str]) -> bool:
    """Tell whether sites have names that only SEER's 2023 recode gives them."""
    own = {*_GROUPS_OF[1], *_GROUPS_OF[1].values()} - {*_GROUPS_OF[0], *_GROUPS_OF[0].values()}
    return any(len(key) > 11 and key in own for key in names)


def find_alike(site: str, keys: Iterable[str]) -> list[str]:
    """Return the other `keys` that look like a site's name, or that extend or shorten it."""
    own = name_key(site)[:100]
    others = [key for key in keys if key != name_key(site) and len(key) <= 100]
    longer = [k for k in others if min(len(k), len(own)) > 2 and (own in k or k in own)]
    return list(dict.fromkeys([*difflib.get_close_matches(own, others, 3, _LIKENESS), *longer]))


def warn_of_strays(table: Table, sites: Iterable[str]) -> None:
    """Warn of rows under a like name that only fill places which one of `sites` leaves empty.

    Two real sites share places, however alike their names are.
    """
    keys = table.keys("site")
    sizes = Counter(keys)
    names = [c.name for c in table.layout.labels if c.name in table and c.name != "site"]

    def list_places(key: str) -> set[tuple[str, ...]]:
        own = table.take(keys == key)
        return set(zip(*(own.keys(name) for name in names if name != "source"), strict=True))

    for site in sites:
        smaller = (key for key, size in sizes.items() if size <= sizes[name_key(site)] // 2 + 1)
        for key in find_alike(site, smaller):
            if list_places(key).isdisjoint(list_places(name_key(site))):
                first = int((keys == key).argmax())
                table.reading.warn(
                    f"row {table.rows[first]} is not used for {quote(site)}, which has no such "
                    f"row, because its site is {quote(table.cell(first, 'site'))}. If that is a "
                    "misspelling, mend it."
                )
