import tempfile
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from planetpack_py import PlanetPackError, Session

VERSION_1 = Path(__file__).with_name("session-v1.yaml")


def test_a_session_reopens_bit_for_bit(two_planets, run, session):
    run(
        "keep plain; trend 2; harmonic north P=365; regress fwhm; rednoise south; "
        "noise regularized dataset=north"
    )
    before = run("seed 9; fix b.tc c.e=0; bin north width=3; fit; save s.yaml; show")
    other = Session()
    _, shown, refitted, _, plain = other.run("open s.yaml; show; fit; reset; open s.yaml")
    assert shown.loglik == refitted.loglik == before.loglik
    assert refitted.parameters == before.parameters
    assert other.state.model == session.state.model and other.state.seed == 9
    assert other.state.kept["plain"][0].same_points(session.state.kept["plain"][0])
    assert yaml.safe_load(Path("s.yaml").read_text())["version"] == 3


def test_format_version_1_opens_whole(run, session):
    shown = run(f"open '{VERSION_1}'; show")
    assert shown.converged and shown.loglik == pytest.approx(-236.31995511835336, abs=1e-7)
    assert session.state.model.fixed == {"b.tc": 2459493.5} and session.state.seed == 4
    assert run("compare one two").preferred == "two"
    nbody = run("unload north south; restore pair; show")
    assert nbody.converged and nbody.loglik == pytest.approx(-205.9539988003161, abs=1e-6)


def test_format_version_3_opens_whole(run, session):
    shown = run(f"open '{VERSION_1.with_name('session-v3.yaml')}'; show")
    assert shown.converged and shown.loglik == pytest.approx(-697.9113542208621, abs=1e-5)
    model, (dataset,) = session.state.model, session.state.data
    assert (dataset.kind, dataset.unit, dataset.time_scale) == ("velocity", "m/s", "TDB")
    assert model.student and [x.name for x in model.processes] == ["gp", "cycle"]
    assert (
        "active.fwhm_smooth" in shown.parameters
        and model.findings["b"].probability == 0.9628200172917415
    )
    assert list(session.state.kept) == ["rough"]


def test_format_version_2_opens_whole(run, session):
    shown = run(f"open '{VERSION_1.with_name('session-v2.yaml')}'; show")
    assert shown.converged and shown.loglik == pytest.approx(-314.8688432535149, abs=1e-6)
    model = session.state.model
    assert [(x.kernel_name, x.separate, x.indicators) for x in model.processes] == [
        ("mep", True, ("fwhm",)),
        ("exponential", False, ()),
    ]
    assert {name: str(law) for name, law in model.priors.items()} == {
        "*.e": "beta(1,3)",
        "b.tc": "normal(2459501.45,0.1)",
    }
    assert model.findings["b"].doubts == ("fwhm varies with the same period",)
    assert model.given_starts == ("gp.P", "red.tau") and run("restore plain; show").dof == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) * 2 // 3], "cut short"),
        (lambda text: text.replace("version: 1", "version: 99"), "newer"),
        (lambda text: "x: !!python/object/apply:os.getcwd []", "not safe YAML"),
        (lambda text: "a: &a [1, 1]\nb: [*a, *a]", "aliases"),
        (lambda text: "- " * 100_000, "nested"),
        (lambda text: "1 2 3\n4 5 6\n", "'load' for data"),
    ],
)
def test_bad_files_are_refused(run, change, message):
    Path("bad.yaml").write_text(change(VERSION_1.read_text()))
    with pytest.raises(PlanetPackError, match=message):
        run("open bad.yaml")


@settings(max_examples=200)
@given(
    st.integers(0, 130),
    st.sampled_from([None, "[]", "{}", "x", "-1", ".nan", "null", "1e999", "true"]),
)
def test_an_edited_file_opens_or_is_refused(line, value):
    lines = VERSION_1.read_text().split("\n")
    lines[line] = "" if value is None else f"{lines[line].partition(':')[0]}: {value}"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s").write_text("\n".join(lines))
        try:
            assert Session().run(f"open {folder}/s; show")[-1].n > 0
        except PlanetPackError as refusal:
            assert "\n" not in str(refusal)


@pytest.mark.parametrize("command", ["load s.yaml", "gls out=s.yaml"])
def test_a_session_file_is_not_taken_for_data_or_a_table(run, command):
    with pytest.raises(PlanetPackError, match="saved session"):
        run(f"load example; save s.yaml; save s.yaml; {command}")
