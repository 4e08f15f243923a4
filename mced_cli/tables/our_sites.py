"""Our 27 sites, and the site that an ICD-10 code or a cancer's usual name belongs to."""

from __future__ import annotations

import re
import unicodedata
from functools import cache, lru_cache

from mced_cli.errors import InputError
from mced_cli.text import join_words, name_key, quote

OTHER = "other"
_CODES = {
    "anus": "C21",
    "bladder": "C67",
    "brain": "C70-72",
    "breast": "C50",
    "cervix": "C53",
    "colon_rectum": "C18-20",
    "esophagus": "C15",
    "gallbladder": "C23-24",
    "head_and_neck": "C00-14, C30-32",
    "kidney": "C64",
    "liver_bile_duct": "C22",
    "lung": "C33-34",
    "lymphoid_leukemia": "C91",
    "lymphoma": "C81-86, C88",
    "melanoma": "C43",
    "myeloid_neoplasm": "C92-94, D45-47",
    OTHER: "C17, C26, C37-39, C44-45, C51-52, C58, C60, C62-63, C69, C74-75, C95-97",
    "ovary": "C48, C56-57",
    "pancreas": "C25",
    "plasma_cell_neoplasm": "C90",
    "prostate": "C61",
    "sarcoma": "C40-41, C46-47, C49",
    "stomach": "C16",
    "thyroid": "C73",
    "unknown_primary": "C76-80",
    "urothelial_tract": "C65-66, C68",
    "uterus": "C54-55",
}
OUR_SITES = tuple(_CODES)
"""The sites of the bundled tables, which together are all cancers."""

_MINOR = "C26, C65, C88, C96"
"""Rare cancers that registries count with a common neighbour, whose site they then take."""

_NAMES = {
    "C00": "lip",
    "C00-14": "head and neck; head neck; hnscc; oral cavity and pharynx; mouth and throat",
    "C01-02": "tongue",
    "C02-06": "oral; oral cavity",
    "C03-06": "mouth",
    "C07-08": "salivary gland; major salivary gland",
    "C09": "tonsil",
    "C09-14": "pharynx; throat",
    "C10": "oropharynx; oropharyngeal; other oropharynx",
    "C11": "nasopharynx; nasopharyngeal",
    "C12-13": "hypopharynx; hypopharyngeal",
    "C14": "pharynx unspecified",
    "C15": "esophagus; esophageal",
    "C16": "stomach; gastric",
    "C17": "small intestine; small bowel",
    "C18": "colon; colon excluding rectum",
    "C18.1": "appendix",
    "C18-20": "colorectal; colorectum; bowel; large bowel; large intestine; crc; "
    "colon and rectum excluding appendix",
    "C19": "rectosigmoid junction",
    "C20": "rectum; rectal",
    "C21": "anus; anal; anal canal; anorectum",
    "C22": "liver and bile duct",
    "C22.0": "liver; hepatic; hepatocellular; hcc",
    "C22.1": "intrahepatic bile duct",
    "C22.1, C24": "bile duct; cholangiocarcinoma",
    "C22-24": "hepatobiliary",
    "C23": "gallbladder",
    "C24": "biliary; biliary tract; other biliary; extrahepatic bile duct",
    "C25": "pancreas; pancreatic",
    "C26": "other digestive organs",
    "C30-31": "nose; sinuses; nasal cavity; paranasal sinuses; middle ear",
    "C32": "larynx; laryngeal",
    "C33": "trachea",
    "C34": "lung; bronchus",
    "C34.8": "small cell lung; sclc",
    "C34.9": "non small cell lung; nsclc",
    "C37": "thymus",
    "C38": "other thoracic organs; heart; mediastinum; pleura",
    "C39": "trachea mediastinum and other respiratory organs",
    "C40-41": "bone; joint; bone sarcoma",
    "C43": "melanoma; melanoma of skin; skin melanoma; cutaneous melanoma",
    "C43-44": "skin",
    "C44": "non melanoma skin; skin non melanoma; other skin; nmsc",
    "C45": "mesothelioma",
    "C46": "kaposi sarcoma",
    "C48": "peritoneum; peritoneal; retroperitoneum; omentum; mesentery",
    "C49": "sarcoma; soft tissue; connective; soft tissue sarcoma; soft tissue including heart",
    "C50": "breast",
    "C51": "vulva; vulvar; vulval",
    "C52": "vagina; vaginal",
    "C53": "cervix; cervical; cervix uteri; uterine cervix",
    "C54": "corpus; corpus uteri; uterine corpus; endometrium; endometrial",
    "C54-55": "uterus; uterine; womb; corpus and uterus nos",
    "C55": "uterus unspecified; uterus nos",
    "C56": "ovary; ovarian",
    "C57": "fallopian tube",
    "C58": "placenta",
    "C60": "penis; penile",
    "C61": "prostate",
    "C62": "testis; testicular",
    "C64": "kidney; renal; renal cell",
    "C65": "renal pelvis",
    "C65-66, C68": "urothelial; urothelial tract",
    "C66": "ureter",
    "C67": "bladder; urinary bladder",
    "C68": "urethra; other urinary organs",
    "C69": "eye; orbit",
    "C70": "meninges",
    "C70-72": "cns; central nervous system; nervous system",
    "C71": "brain",
    "C72": "other nervous system; other cns; cranial nerves other nervous system",
    "C73": "thyroid; thyroid gland",
    "C74": "adrenal; adrenal gland",
    "C75": "other endocrine; other endocrine including thymus",
    "C80": "unknown primary; cup; primary site unknown",
    "C81": "hodgkin; hodgkin lymphoma; hodgkin disease",
    "C82": "follicular lymphoma",
    "C82-86": "non hodgkin; non hodgkin lymphoma; nhl",
    "C83.3": "diffuse large b cell lymphoma",
    "C88": "immunoproliferative diseases",
    "C90": "myeloma; multiple myeloma; plasma cell",
    "C91": "lymphoid leukemia; lymphocytic leukemia; lymphoid leuk",
    "C91.0": "acute lymphocytic leukemia; acute lymphoblastic leukemia",
    "C91.1": "chronic lymphocytic leukemia; cll",
    "C91-95": "leukemia",
    "C92.0": "acute myeloid leukemia; aml",
    "C92.1": "chronic myeloid leukemia; cml",
    "C92-94": "myeloid leukemia; myeloid and monocytic leukemia",
    "C95": "leukemia unspecified; other leukemia",
    "C97": "multiple primaries",
    "D45, D47": "myeloproliferative; myeloproliferative disorders",
    "D46": "myelodysplastic syndromes; mds",
}
"""Usual names, under the least that each includes. Two parts of one code get a tenth each."""

_REST = "other; other sites; other types; all other; all other sites; other and unspecified; "
_REST += "miscellaneous; other genital organs; other non epithelial skin"
_FILLER = re.compile(
    r"\b(cancers?|carcinomas?|malignant|neoplasms?|tumou?rs?|invasive|of|the|and|etc|(fe)?male)\b"
)
_JOINS = re.compile(r"[,;/&+()]|\b(?:and|incl|including)\b", re.IGNORECASE)
_SPAN = re.compile(
    r"(?:(?<![a-z\d])([CD])|(?<=\d)\s*[,+&]\s*)(\d\d)(?:\.?(\d)\d?)?"
    r"(?:\s*(?:[-\u2010-\u2014_]|to)\s*([CD])?(\d\d)(?:\.?(\d))?)?(?!\d)",
    re.IGNORECASE,
)
_EXCEPT = re.compile(r"excl|except|but|without|(?<=\d)x|(?<=97)/", re.IGNORECASE)
_NOT_INVASIVE = re.compile(r"in.?situ|benign|\bdcis\b", re.IGNORECASE)
_D = 1000
"""A code is held in tenths, so that C34.1 is 341. The D codes follow the C codes."""


def match_site(name: str) -> str | None:
    """Return our site for a name, an ICD-10 code or range, or a label that holds codes.

    A known cancer with no site of ours is `other`, and an unknown name is None. One that fits two
    of our sites is refused.
    """
    sites = list_fits(name)
    if len(sites) > 1:
        listed = join_words(sites if len(sites) < 5 else [*sites[:3], f"{len(sites) - 3} more"])
        raise InputError(
            f"The site {quote(name)} fits more than one of mced's sites: {listed}. Give its parts "
            f"in rows of their own, or count it all as one site with `labels: {{site: "
            f"{{{quote(name)}: {sites[0]}}}}}`."
        )
    return sites[0] if sites else None


def list_fits(name: str) -> list[str]:
    """Return those of our sites that have a part in a name, in the order of their codes."""
    codes = find_codes(name)
    if not codes:
        return [OTHER] if _reduce(name) in map(_reduce, _REST.split("; ")) else []
    site_of = _index_codes()
    if min(codes) >= _D and not codes <= site_of.keys():
        return []
    if not (known := codes & site_of.keys()):
        return [OTHER]
    return list(
        dict.fromkeys(site_of[code] for code in sorted(known - list_codes(_MINOR) or known))
    )


def is_unmodelled(name: str) -> bool:
    """Tell whether a name is of non-melanoma skin cancer, or of tumours that are not invasive."""
    if codes := find_codes(name):
        invasive = {code for code in codes if code < _D}
        return invasive <= list_codes("C44") if invasive else not list_fits(name)
    return bool(_NOT_INVASIVE.search(name)) and not re.search(r"(?i)cl(\.|ud)|\binvasive", name)


def find_codes(name: str) -> frozenset[int]:
    """Return the codes that a label holds, or else those of the cancers that it names."""
    names = _index_names()
    if codes := list_codes(name) or names.get(_reduce(name)):
        return codes
    parts = [names.get(key) for part in _JOINS.split(name) if (key := _reduce(part))]
    return frozenset().union(*filter(None, parts)) if all(parts) else frozenset()


@lru_cache(maxsize=4096)
def list_codes(label: str) -> frozenset[int]:
    """Return the ICD-10 codes, in tenths, of a label such as "C18-C20, C21.8" or "(C33-34)"."""
    label = label[:300]
    cuts = (cut for cut in _EXCEPT.finditer(label) if re.search(r"[CD]\d\d", label[: cut.start()]))
    if cut := next(cuts, None):
        return list_codes(label[: cut.start()]) - list_codes(label[cut.end() :])
    codes: set[int] = set()
    letter = ""
    for own, first, tenth, last_letter, last, last_tenth in _SPAN.findall(label.upper()):
        if letter := own or letter:
            start = _D * (letter == "D") + 10 * int(first) + int(tenth or 0)
            stop = _D * ((last_letter or letter) == "D") + 10 * int(last or first)
            codes.update(range(start, stop + int((last_tenth if last else tenth) or 9) + 1))
    return frozenset(codes)


def _reduce(name: str) -> str:
    """Return a name less its accents, plurals, British spellings and words such as "cancer"."""
    plain = unicodedata.normalize("NFKD", name).casefold()
    plain = re.sub(r"['\u2019]?s\b", "", _FILLER.sub("", re.sub("[_&]", " ", plain)))
    return re.sub("[ao]e", "e", name_key(plain))


@cache
def _index_codes() -> dict[int, str]:
    return {code: site for site, codes in _CODES.items() for code in list_codes(codes)}


@cache
def _index_names() -> dict[str, frozenset[int]]:
    ours = {_reduce(site): list_codes(codes) for site, codes in _CODES.items() if site != OTHER}
    usual = ((name, codes) for codes, names in _NAMES.items() for name in names.split("; "))
    return ours | {_reduce(name): list_codes(codes) for name, codes in usual}
