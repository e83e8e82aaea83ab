import pytest

import capturerecap as cr


class TestMark:
    def test_groups(self, read):
        content = "/* deaths; by sex\r\n */\r\n11 30 15;\r\n10 153 173 ;  /* most */\r\n01\t8 7;"
        assert read(content, ".inp")["group"].unique().tolist() == ["1", "2"]
        frame = read(content, ".INP", groups=["Male", "Female"])
        assert cr.tabulate("~ group", frame) == cr.Table(
            [30, 15], [153, 173], [8, 7], ["Male", "Female"]
        )

    def test_individuals_with_covariates(self, read):
        frame = read("/*a*/ 011 1 0 2.5;\n/*b*/ 011 0 1 3;\n100 1 0 4;", ".inp")
        assert frame.to_dict("list") == {
            "history": ["011", "011", "100"],
            "group": ["1", "2", "1"],
            "count": [1, 1, 1],
            "covariate1": [2.5, 3, 4],
        }
        assert list(read("01 1 7;01 1 8;", ".inp", covariates=["age"])) == [
            "history",
            "count",
            "age",
        ]

    def test_losses_on_capture(self, read):
        with pytest.warns(cr.DataWarning, match="removed on capture"):
            assert read("10 -2; 11 3;", ".inp")["count"].tolist() == [2, 3]

    @pytest.mark.parametrize(
        ("content", "options", "message"),
        [
            ("01 1 7; 01 1 8;", {}, "Pass groups="),
            ("01 1;\n10 2", {}, "End each record"),
            ("01 1;\n10 2\n11 3;", {}, "missing ';'"),
            ("01 1; 1. 2;", {}, "history of 0s and 1s"),
            ("01 x;", {}, "not a number"),
            ("/* nothing */", {}, "no records"),
            ("01 1;", {"groups": 2}, "not 2 groups"),
        ],
    )
    def test_errors(self, read, content, options, message):
        with pytest.raises(cr.DataError, match=message):
            read(content, ".inp", **options)

    @pytest.mark.parametrize("suffix", [".txt", ".dat", ""])
    def test_under_any_name(self, read, suffix):
        frame = read("/* two nights */\nglabel(2) = Old;\n11 1 0;\n10 0 1;\n10 1 0;", suffix)
        assert frame["group"].tolist() == ["1", "Old", "1"] and frame["count"].sum() == 3

    @pytest.mark.parametrize(
        ("content", "observed"), [("110 3 4;\n011 5 6;", 18), ("11 3 4.5;\n10 5 6;", 8)]
    )
    def test_a_guess_is_made_aloud(self, read, content, observed):
        with pytest.warns(cr.DataWarning, match="It was read as .* Pass groups= to confirm"):
            assert read(content, ".inp")["count"].sum() == observed

    def test_names_of_covariates(self, read):
        assert list(read("11 1 4.5;", ".inp", covariates="w1")) == ["history", "count", "w1"]
        with pytest.raises(cr.DataError, match="covariates= has the name 'count', which is taken"):
            read("11 1 4.5;", ".inp", covariates=["count"])
