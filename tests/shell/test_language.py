import contextlib
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import planetpack_py
from planetpack_py import PlanetPackError, Session
from planetpack_py.errors import quoted
from planetpack_py.shell.catalogue import declared_commands
from planetpack_py.shell.completion import completions
from planetpack_py.shell.parser import Script, commands_of


def words(line, *arguments):
    return [
        [word.text for word in command]
        for command in commands_of(line, Script("", arguments, "/here"))
    ]


def test_the_public_surface():
    assert planetpack_py.__all__ == ["PlanetPackError", "Result", "Session", "__version__"]
    result = Session().run("load example; gls")[1]
    assert isinstance(result, planetpack_py.Result) and result["peaks"] == result.peaks
    assert result.table.dtype.names == ("frequency", "period", "power")


def test_lines_split_into_commands_and_words():
    assert words(r'a "b; c" d="e f"g;; h C:\x y#z # k; l') == [
        ["a", "b; c", "d=e fg"],
        ["h", r"C:\x", "y#z"],
    ]
    assert words("a $1 x$2 '$1' $HERE/y", "b; c #", '"$2') == [
        ["a", "b; c #", 'x"$2', "$1", "/here/y"]
    ]


@given(st.text(st.characters(exclude_characters="\x00"), max_size=30))
def test_any_text_can_be_quoted(text):
    assert words(f"a {quoted(text)}") == [["a", text]]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("perodogram", "did you mean 'periodogram'"),
        ("periodogram pmn=2", "did you mean 'pmin'"),
        ("periodogram keplr", "did you mean 'kepler'"),
        ("fix b.omeg=2", "did you mean 'b.omega'"),
        ("unload nort", "did you mean 'north'"),
        ("planet", "choose from add, rename, remove"),
        ("load nowhere.dat", "nowhere.dat: no such file"),
        ("load .", "is a directory"),
        ("load example nowhere.dat", "nowhere.dat"),
        ("planet add P=3 e=1", "e cannot be '1'"),
        ("set b.e=1.2", "b.e=1.2 is impossible"),
        ("fix b.tc=59493.5", "far from the data"),
        ("planet add P=5 tc=9493.5", "far from the data"),
        ("curve from=5000 to=5100", "far from the data"),
        ("planet add P = 5", "without spaces"),
        ("set b.K=nan", "cannot be 'nan'"),
        ("fix north.jitter2=-50", "almost no variance"),
        ("periodogram pmin=10 pmax=5", "empty"),
        ("periodogram pmin=1e-6", "1.43e\\+10 frequencies.*pmin="),
        ("periodogram kepler emax=0.99 pmin=0.0002", "orbits.*emax="),
        ("contour b.e=0:1:9999 b.K=1:2:9999", "99,980,001 nodes"),
        ("curve step=1e-9", "step="),
        ("integrate years=1e13", "years="),
        ("rednoise shared north", "exclude each other"),
        ("planet add peak=1", "run 'periodogram'"),
        ("echo 'open", "never closed"),
        ("echo $1", "no value"),
        ("plot contour", "run 'contour'"),
        ("plot data out=x.jpeg", ".png"),
    ],
)
def test_bad_input_is_explained_and_changes_nothing(two_planets, session, command, message):
    before = session.state
    with pytest.raises(PlanetPackError, match=message):
        session.run(command)
    assert session.state is before


def test_more_parameters_than_points(run):
    Path("few.dat").write_text("".join(f"{k} {k % 3} 1\n" for k in range(5)))
    with pytest.raises(PlanetPackError, match="6 free curve parameters.*5 points"):
        run("load few.dat; planet add P=3; fit")


def test_shared_and_separate_red_noise_are_refused_together(run):
    with pytest.raises(PlanetPackError, match="degenerate"):
        run("load example; rednoise shared; rednoise north")


def test_undo_keep_restore_and_reset(two_planets, run, session):
    before = session.state
    run("periodogram pmin=50; fix b.e=0.7; fit; undo; undo")
    assert session.state is before
    assert run("keep best; planet remove b c; fit; restore best; show").loglik == two_planets.loglik
    assert run("reset; undo; show").loglik == two_planets.loglik


def test_an_analysis_fits_a_copy(two_planets, run, session):
    expected = run("residuals").rms
    run("set b.K=40")
    before = session.state
    assert run("residuals").rms == pytest.approx(expected, rel=1e-5) and session.state is before


def test_scripts_nest_and_errors_name_their_line(run):
    Path("sub").mkdir()
    Path("sub/outer.pp").write_text("echo $1\nsource $HERE/inner.pp\n")
    Path("sub/inner.pp").write_text("# nothing\n\nfitt\n")
    with pytest.raises(PlanetPackError, match=r"^\S*inner.pp, line 3: unknown command 'fitt'"):
        run("source sub/outer.pp 'two words'")
    Path("loop.pp").write_text("source loop.pp")
    with pytest.raises(PlanetPackError, match="nested"):
        run("source loop.pp")


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("peri", ["periodogram", "periodset"]),
        ("fit; periodogram k", ["kepler"]),
        ("periodogram kepler em", ["emax="]),
        ("fix b.P c.e", ["c.e", "c.ecosw", "c.esinw"]),
        ("trend 1 dataset=s", ["south"]),
        ("regress f", ["fwhm"]),
        ("noise m", ["multiplicative"]),
        ("load 'my", ["'my star.dat'"]),
        ("echo 'x", []),
    ],
)
def test_completion(two_planets, session, typed, expected):
    Path("my star.dat").touch()
    assert completions(typed, session)[1] == expected


VALUES = [
    "0",
    "-1",
    "0.5",
    "3",
    "1e300",
    "1e-300",
    "nan",
    "x",
    "''",
    "north",
    "b",
    "b.e",
    "b.K=0",
    "b.P=1e-9",
    "c.e=0.999",
    "b.e=0:1:3",
    "yes",
    "shared",
    "2459500",
]
# These write files or take long whatever they are given.
QUICK = [
    x
    for name, x in declared_commands().items()
    if name.split()[0]
    not in (
        "save",
        "write",
        "precompile",
        "design",
        "montecarlo",
        "survey",
        "search",
        "integrate",
        "evidence",
    )
]


@st.composite
def commands(draw):
    command, value = draw(st.sampled_from(QUICK)), st.sampled_from(VALUES)
    options = draw(
        st.lists(
            st.sampled_from([x for x in command.options if x != "out"] or ["x"]),
            max_size=2 * bool(command.options),
            unique=True,
        )
    )
    given = (
        {"pmin": "100"} if "pmin" in command.options and not {"fmax", "period"} & {*options} else {}
    )
    given |= {name: draw(value) for name in options if name not in ("pmin", "fmax")}
    given |= {"pmin": "100"} if "pmin" in command.options and "period" not in given else {}
    given |= {"minutes": "0.0001"} if "minutes" in command.options else {}
    return " ".join(
        [
            command.name,
            *(
                draw(st.sampled_from([*x.kind.choices, *VALUES][: len(x.kind.choices) or None]))
                for x in command.arguments
            ),
            *(f"{x}={v}" for x, v in given.items()),
        ]
    )


@settings(max_examples=250, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.one_of(commands(), commands(), commands(), st.text(max_size=12)), max_size=5))
def test_generated_commands_never_crash(two_planets, session, lines):
    fresh = Session()
    fresh.state = session.state
    for line in lines:
        completions(line, fresh)
        before = fresh.state
        try:
            fresh.run(line)
        except PlanetPackError:
            assert fresh.state is before
    with contextlib.suppress(PlanetPackError):
        assert fresh.run("show")[0].n > 0
