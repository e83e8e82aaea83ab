"""Files as statistical packages and offices write them. The right values are by hand or from R."""

import io
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
COUNTS = "--freq-weights n --model petersen"
PAIR = f"'a + b ~ 1' {COUNTS}"
DESIGN = "--weights weight --clusters cluster"
PES = f"'match ~ sex' --model pes --count count {DESIGN}"
WITH_E = f"{PES} --census census.csv --e-sample e_sample.csv --correct correct"
REGISTER = "'times(times) ~ 1' --freq-weights n --model"


@pytest.fixture
def fit(run):
    def call(line):
        shutil.copytree(INPUTS, ".", dirs_exist_ok=True)
        code, out, err = run("fit", *shlex.split(line), "--format", "csv")
        return (pd.read_csv(io.StringIO(out), index_col=0) if code == 0 else None), err

    return call


@pytest.mark.parametrize(
    ("line", "expected", "warning"),
    [
        (f"p_sample.csv {PES} --census census.csv", {"estimate": 2000}, ""),
        (f"p_sample_labelled.sav {PES} --census census.csv", {"estimate": 2000}, ""),
        (
            f"survey.xlsx {PES} --sheet P --census survey.xlsx --census-sheet 1",
            {"estimate": 2000},
            "",
        ),
        (f"sex9.sav {PAIR} --subset 'sex != 9' --no-labels", {"observed": 80, "estimate": 100}, ""),
        (f"sex9.dta {PAIR} --subset 'sex != \"Not stated\"'", {"observed": 80}, ""),
        (f"same_label.sav 'a + b ~ district' {COUNTS}", {"estimate": 312.5}, "kept apart"),
        (
            "age_labelled.sav 'a + b ~ age' --freq-weights n --model huggins",
            {"estimate": 43.17},
            "describe numbers",
        ),
        (f"new_year.rds 'a + b ~ when.dt.year' {COUNTS}", {"estimate": 105}, ""),
        (f"clusters_decimal.csv 'a + b ~ 1' --model petersen {DESIGN}", {"std_err": 47.47}, ""),
        (
            f"strata_decimal.csv 'a + b ~ 1' --model petersen {DESIGN} --strata stratum",
            {"std_err": 63.58},
            "",
        ),
        (f"p_sample.csv {WITH_E}", {"std_err": 137.4}, ""),
        (f"p_sample_zeros.csv {WITH_E}", {"std_err": 137.4}, "write 'cluster' differently"),
        (f"integer64_counts.rds {PAIR}", {"observed": 40, "estimate": 45}, ""),
        (f"integer64_area.rds {PAIR} --subset 'area < 200'", {"observed": 40}, ""),
        (f"with_function.RData {PAIR}", {"observed": 40}, ""),
        (f"scaled.rds {PAIR}", {"observed": 40}, ""),
        (f"add_na.rds {PAIR}", {"observed": 80}, ""),
        (f"ascii.rds {PAIR}", {"observed": 40}, ""),
        (f"margin_note.xlsx {PAIR}", {"observed": 40}, "from F3"),
        (f"dot_member.zip {PAIR}", {"observed": 40}, ""),
        (f"dot_member.zip {PAIR} --member ./d.csv", {"observed": 40}, ""),
        (f"parts.parquet {PAIR}", {"observed": 40}, ""),
        ("gaps.dta 'a + b ~ np.log(age)' --model huggins --missing drop", {"estimate": 8.77}, ""),
        (f"over_500.csv {REGISTER} chao", {"estimate": 48 + (1 - 1 / 669) * 37.5}, ""),
        (f"over_500.csv {REGISTER} jackknife --order 1", {"estimate": 48 + (1 - 1 / 669) * 30}, ""),
        (f"top_class.csv {REGISTER} chao", {"estimate": 50 + (1 - 1 / 81) * 37.5}, ""),
        (f"top_class.csv {REGISTER} jackknife --order 1", {"estimate": 50 + (1 - 1 / 81) * 30}, ""),
        (
            "heavy_users.csv 'times ~ 1' --freq-weights n --model zero_truncated",
            {},
            "30 were seen 1 time, and 0.00",
        ),
        (
            f"rarely_missing.csv 'a + b ~ sex' --missing drop {COUNTS}",
            {},
            "0.2% of those in one list and 0.01%",
        ),
    ],
)
def test_the_total(fit, line, expected, warning):
    found, err = fit(line)
    assert found is not None and warning in err, err
    assert found.loc["Total", list(expected)].to_dict() == pytest.approx(expected, 3e-4, 0.005)


@pytest.mark.parametrize(
    ("line", "observed"),
    [
        (f"integer64_area.rds 'a + b ~ area' {COUNTS}", {"101": 40, "202": 40}),
        (f"posixlt.rds 'a + b ~ when.dt.year' {COUNTS} --model chapman", {"2020": 30, "2021": 10}),
        ("gaps.dta 'a + b ~ seen.dt.year' --model chapman --missing drop", {"2020": 3, "2021": 3}),
        (f"sex9.sav 'a + b ~ sex' {COUNTS} --no-labels --subset 'sex < 9'", {"1": 40, "2": 40}),
    ],
)
def test_the_strata(fit, line, observed):
    found, err = fit(line)
    assert found is not None, err
    assert found["observed"].iloc[:-1].to_dict() == observed


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"p_sample.csv {PES} --census census_all.csv", "'district' has 'All', whose counts"),
        (f"p_sample.csv {PES} --census census_all_ages.csv", "'age' has 'All ages', whose counts"),
        (
            f"p_sample.csv {PES} --census census_national.csv",
            "row 6 ('National', 'F', 900) is the sum",
        ),
        (f"survey.xlsx {PES} --sheet P --census survey.xlsx", "Choose one with --census-sheet"),
        (
            f"sex9.sav {PAIR} --subset 'sex != 9'",
            "'Not stated (9)'. Compare it with a label, or read the file with --no-labels",
        ),
        (f"sex9.dta 'a + b ~ sex.isin([1, 2])' {COUNTS}", "compares 'sex' with a code"),
        (
            "integer64_id.rds '~ 1' --id id --source list --lists a b --model petersen",
            "'id' is missing",
        ),
        (f"duplicate_names.rds {PAIR}", "More than one column is named 'n'"),
        (f"add_na.rds 'a + b ~ sex' {COUNTS}", "'sex' is missing"),
        (f"list_of_frames.rds {PAIR}", "Choose one with --member"),
        (f"list_of_frames.RData {PAIR}", "Choose one with --member"),
        (
            "schnabel_new_marks.csv 'margins(M, n, m) ~ 1' --model schnabel",
            "beforehand: 0, 40, 75, 104",
        ),
        ("times_with_id.csv 'times(times) ~ 1' --id person --model chao", "--id"),
        (f"top_class.csv {REGISTER} jackknife --order 4", "hides the number seen exactly 4 times"),
        (f"top_class.csv {REGISTER} zero_truncated", "needs every count"),
        (
            "exposure.csv 'times ~ offset(np.log(years))' --freq-weights n --model zero_truncated",
            "Offsets",
        ),
    ],
)
def test_refusals(fit, line, message):
    found, err = fit(line)
    assert found is None and message in err, err


@pytest.mark.parametrize("name", ["list_of_frames.rds", "list_of_frames.RData"])
def test_each_frame_of_a_list_can_be_chosen(fit, name):
    members = fit(f"{name} {PAIR}")[1].split("'")[1::2]
    found = [fit(f"{name} {PAIR} --member '{member}'")[0] for member in members]
    assert [each.loc["Total", "observed"] for each in found] == [40, 80]
