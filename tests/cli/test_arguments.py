"""Each flag means what its keyword does."""

import inspect
import io
import shlex
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.base.registry import MODELS
from capturerecap.cli.advice import as_flags
from capturerecap.cli.arguments import DATA, FILE, FIT, KEYWORDS, MODEL
from tests.cases import MOVERS
from tests.helpers import SEX_RATIO
from tests.incomplete_tables import ABSENT, ALLOCATE, GAPS, LATE_LIST

TEXT = "s;a;b;n\nx;1;1;20\nx;1;0;30\nx;0;1;1.250\n"
CELLS = "a,b,n,s\n1,1,20,01\n1,0,30,01\n0,1,25,01\n"
SIGHTINGS = "who,where\n1,p\n1,q\n2,p\n3,q\n4,q\n5,p\n5,q\n"
COUNTED = {"freq_weights": "n"}


OF_MODELS = {KEYWORDS.get(name, name) for name in MODEL}


def case(flags, keywords, model="bailey", content=CELLS, formula="a + b ~ 1", name="data.csv"):
    return flags, keywords, model, content, formula, name


def on_voles(flags, keywords, model):
    return case(flags, keywords, model, cr.datasets.meadow_voles().to_csv(index=False), "~ stratum")


def on_lists(flags, keywords, model, lists=3):
    people = sim.mt([600, 500], *[0.4, 0.5, 0.6, 0.5][:lists]).individuals(0)
    return case(flags, keywords, model, people.to_csv(index=False), "~ C(stratum)")


def on_cells(flags, keywords, **changes):
    return case(f"{flags} --freq-weights n", keywords | COUNTED, **changes)


def zipped():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("first.csv", CELLS.replace("20", "21"))
        archive.writestr("second.csv", CELLS)
    return buffer.getvalue()


def workbook():
    with pd.ExcelWriter(buffer := io.BytesIO()) as writer:
        for name, more in (("first", 0), ("second", 1), ("2020", 2)):
            pd.read_csv(io.StringIO(CELLS)).eval(f"n = n + {more}").to_excel(
                writer, sheet_name=name, index=False
            )
    return buffer.getvalue()


LABELLED = (Path(__file__).parents[1] / "data" / "inputs" / "sex9.sav").read_bytes()
MARK = {"content": "11 20 10;\n10 30 40;\n01 25 35;\n", "formula": "~ group"}
SEEN = {"content": SIGHTINGS, "formula": "~ 1"}
BY_SOURCE = {"id": "who", "source": "where", "lists": ["q", "p"]}
CASES = [
    on_cells("--sheet 1", {"sheet": 1}, content=workbook()),
    on_cells("--sheet 2020", {"sheet": "2020"}, content=workbook()),
    on_cells(
        "--encoding cp1250",
        {"encoding": "cp1250"},
        content=CELLS.replace("01", "Łódź").encode("cp1250"),
        formula="a + b ~ s",
    ),
    on_cells(r"--sep '\t'", {"sep": "\t"}, content=CELLS.replace(",", "\t")),
    on_cells("--decimal ,", {"decimal": ","}, content=TEXT),
    on_cells("--header 2", {"header": 2}, content="w,x,y,z\n" + CELLS),
    on_cells("--text s", {"text": "s"}, content=CELLS.replace("01", "1.50"), formula="a + b ~ s"),
    on_cells("--comment %", {"comment": "%"}, content=CELLS + "%1,1,9,01\n"),
    on_cells("--member second.csv", {"member": "second.csv"}, content=zipped()),
    on_cells("--no-labels", {"labels": False}, content=LABELLED, formula="a + b ~ sex"),
    on_cells("--labels n", {"labels": ["n"]}, content=LABELLED, formula="a + b ~ sex"),
    case("--groups 2", {"groups": 2}, **MARK),
    case("--groups M F", {"groups": ["M", "F"]}, **MARK),
    case("--covariates mass", {"covariates": "mass"}, content=MARK["content"], formula="~ 1"),
    on_cells("--subset 'n > 20'", {"subset": "n > 20"}),
    on_cells(
        "--missing stratum", {"missing": "stratum"}, content=CELLS + "1,1,5,\n", formula="a + b ~ s"
    ),
    case(
        "--missing allocate --coarse 'group:B or C=B,C' --freq-weights count",
        ALLOCATE,
        "mt",
        GAPS.to_csv(index=False),
        "a + b ~ group",
    ),
    case(
        "--absent c:period=early --freq-weights count",
        ABSENT,
        "loglinear",
        LATE_LIST.to_csv(index=False),
        "a + b + c ~ period",
    ),
    case(
        "--coverage other",
        {"coverage": "other"},
        "darroch",
        MOVERS.to_csv(index=False),
        "a + b ~ age_a + age_b",
    ),
    on_cells("--codes 1=0 0=1", {"codes": {1: 0, 0: 1}}, content=CELLS + "0,0,7,01\n"),
    on_cells(
        "--codes x=1 =0 ?=NA --missing drop",
        {"codes": {"x": 1, "": 0, "?": None}, "missing": "drop"},
        content="a,b,n\nx,x,20\nx,,30\n,x,25\n?,x,4\n",
    ),
    on_cells(
        "--lists in_*", {"lists": "in_*"}, content=CELLS.replace("a,b", "in_b,in_a"), formula="~ 1"
    ),
    case("--id who --source where --lists q p", BY_SOURCE, **SEEN),
    *(
        case(
            f"--id who --source where --lists q p --conflicts {words}",
            BY_SOURCE | {"conflicts": rule},
            content="who,where,s\n1,p,x\n1,q,y\n2,p,x\n3,q,y\n4,q,x\n5,p,y\n5,q,y\n6,p,x\n6,q,x\n",
            formula="~ s",
        )
        for words, rule in (("first", "first"), ("q p", ["q", "p"]))
    ),
    on_cells("--rounds", {"rounds": True}, content="a,b,n\n1,,50\n1,1,20\n0,1,25\n"),
    on_voles(
        "--independent Female --log-factorial exact",
        {"independent": "Female", "log_factorial": "exact"},
        "bbm",
    ),
    on_voles(
        "--independent Female --ratio Male=1.147 Female=1",
        {"independent": "Female", "ratio": SEX_RATIO},
        "wolter",
    ),
    on_voles(
        "--dependence common --direction negative",
        {"dependence": "common", "direction": "negative"},
        "bbm",
    ),
    case(
        "--independent sex=Female --within year",
        {"independent": {"sex": "Female"}, "within": "year"},
        "bbm",
        cr.datasets.taiwan_drug_users().to_csv(index=False),
        "~ year + sex",
    ),
    on_lists("--shared", {"shared": True}, "loglinear"),
    on_lists("--tbm-model 2", {"model": 2}, "tbm"),
    on_lists("--complete --delta 0.5", {"complete": True, "delta": 0.5}, "graphical"),
    on_lists(
        "--classes 2 --rng 1 --chains 2 --draws 10 --n-jobs 1",
        {"classes": 2, "rng": 1, "chains": 2, "draws": 10, "n_jobs": 1},
        "latent_class",
    ),
    on_lists("--bias-corrected --abundance", {"bias_corrected": True, "abundance": True}, "chao"),
    on_lists("--order 1", {"order": 1}, "jackknife"),
    on_cells(
        "--family geometric --inflation after",
        {"family": "geometric", "inflation": "after"},
        model="zero_truncated",
        content="y,n\n1,900\n2,150\n3,60\n4,30\n",
        formula="y ~ 1",
    ),
    on_voles("--phi 1.5", {"phi": 1.5}, "mtb"),
    on_voles("--odds-ratio 2", {"odds_ratio": 2}, "mtb"),
    on_voles("--k 1.25", {"k": 1.25}, "mtb"),
    on_voles("--delta 0.9", {"delta": 0.9}, "mtb"),
    on_voles("--method bayes --phi-range 1 2", {"method": "bayes", "phi_range": (1, 2)}, "mtb"),
    on_voles("--method nm --maxiter 3", {"method": "nm", "maxiter": 3}, "mt"),
    on_lists("--pairing crossed", {"pairing": "crossed"}, "shared_population", 4),
    on_lists(
        "--interactions list1:list2 --no-time",
        {"interactions": "list1:list2", "time": False},
        "loglinear",
    ),
    on_lists("--heterogeneity darroch", {"heterogeneity": "darroch"}, "loglinear"),
    on_voles(
        "--independent stratum=Female --p1 '~ 1' --alpha-by stratum",
        {"independent": {"stratum": "Female"}, "p1": "~ 1", "alpha": "~ stratum"},
        "bbm_regression",
    ),
    on_lists("--interactions list1:list2", {"interactions": "list1:list2"}, "huggins"),
    on_lists("--slopes list", {"slopes": "list"}, "huggins"),
    on_lists("--behavior --no-time", {"behavior": True, "time": False}, "huggins"),
]


def test_every_flag_has_a_case_and_every_keyword_a_flag():
    assert {name for _, keywords, *_ in CASES for name in keywords} | {"synthetic"} == {
        *FILE,
        *DATA,
        *OF_MODELS,
        *FIT,
    }

    def keywords(*functions):
        signatures = (inspect.signature(function).parameters.values() for function in functions)
        return {x.name for signature in signatures for x in signature if x.kind == x.KEYWORD_ONLY}

    assert keywords(cr.read) == set(FILE) and keywords(cr.tabulate) == {
        *DATA,
        "eval_env",
        "design",
        "linkage",
    }
    assert keywords(*MODELS.values()) == OF_MODELS | {"delta"}
    assert {
        name
        for model in MODELS.values()
        for method in model.methods.values()
        for name in method.keywords
    } <= set(FIT)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("flags", "keywords", "model", "content", "formula", "name"),
    CASES,
    ids=[case[0] for case in CASES],
)
def test_a_flag_means_what_its_keyword_does(run, flags, keywords, model, content, formula, name):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    code, out, err = run("fit", name, formula, "--model", model, *shlex.split(flags))
    assert code == 0, err
    reading, fitting = (
        {key: keywords[key] for key in group if key in keywords} for group in (FILE, FIT)
    )
    fitting = {} if model == "graphical" else fitting
    rest = {key: value for key, value in keywords.items() if key not in reading | fitting}
    results = getattr(crf, model)(formula, cr.read(name, **reading), **rest).fit(**fitting)
    assert out == f"{results.summary()}\n"


def test_the_flags_of_the_report(run):
    cr.datasets.taiwan_drug_users().to_csv("taiwan.csv", index=False)
    out = run(
        "fit",
        "taiwan.csv",
        "~ year + sex",
        "--model",
        "chapman",
        "--alpha",
        "0.1",
        "--interval",
        "wald",
        "--by",
        "sex",
    )[1]
    results = crf.chapman("~ year + sex", cr.datasets.taiwan_drug_users()).fit()
    assert out == f"{results.summary(0.1, 'wald', 'sex')}\n"


@pytest.mark.parametrize(
    ("advice", "flags"),
    [
        ("pass codes={'a b': 1, '': 0, 9: None}.", "pass --codes 'a b=1' =0 9=NA."),
        ("or pass time=False or slopes='list'.", "or pass --no-time or --slopes 'list'."),
        ("Use get_population(method='profile').", "Use --interval profile."),
        ("pass header=3. If", "pass --header 3. If"),
    ],
)
def test_advice_is_given_in_flags(advice, flags):
    assert as_flags(advice) == flags


@pytest.mark.parametrize("flag", ["--coarse", "--absent"])
def test_a_nested_flag_shows_its_form(run, flag):
    Path("data.csv").write_text(CELLS)
    code, _, err = run("fit", "data.csv", "a + b ~ s", "--model", "mt", flag, "s")
    assert code and f"{flag} takes" in err
