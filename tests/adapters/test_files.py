"""load_model and save_model. The octave_* files were written by Octave 10.3.

The format1_* files were written by save_model, and must open in every later release.
"""

import pickle
import struct
from pathlib import Path

import control as ct
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from support import CONTINUOUS_FILES, benchmark_model, data_file, load_mat, random_system

import control_ext as cx

FILES = Path(__file__).with_name("files")
A, B = np.array([[-1, 2, 0], [0, -3, 0.125], [0.5, 0, -4]]), np.array([[1, 0], [0, 0], [0, 2]])
C, D, E = np.array([[0, 1.5, 0]]), np.array([[0, 0.25]]), 2 * np.eye(3)
FIRST = {"A": A, "B": B, "C": C, "D": D, "E": E}
M, K = np.diag([1.0, 2, 3]), np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
DAMPER, S = np.diag([0.1, 0, 0.2]), 0.3 + 1j


def assert_first_order(sys):
    assert isinstance(sys, ct.StateSpace)
    for found, expected in zip(ct.ssdata(sys), (A / 2, B / 2, C, D), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-15)


@pytest.fixture
def opened(tmp_path):
    def through_a_file(variables, *args, **options):
        scipy.io.savemat(tmp_path / "my.model.mat", variables)
        return cx.load_model(tmp_path / "my.model.mat", *args, **options)

    return through_a_file


@pytest.mark.parametrize("name", ["text", "v7", "struct"])
def test_files_of_octave(name):
    sys = cx.load_model(FILES / f"octave_{name}")
    assert_first_order(sys)
    assert sys.input_labels == ["force", "heat in"] and sys.dt == 0
    assert sys.name == ("pump" if name == "struct" else f"octave_{name}")


def test_letter_case_structs_and_types(opened):
    lower = {key.lower(): sp.csc_array(value) for key, value in FIRST.items()}
    assert opened(lower).name == "my_model"
    for variables in (lower, {"p": {"inner": lower}}, {**FIRST, "a": 3, "K": B.T, "t": A}):
        assert_first_order(opened(variables))
    assert_first_order(opened({"A": A, "B": B.astype(np.uint8), "C": C, "D": D, "M": E}))
    assert_first_order(opened({"one": FIRST, "two": {**FIRST, "A": 2 * A}}, "one"))
    assert [opened({**FIRST, **t}).dt for t in ({"Ts": 0.1}, {"DT": 2}, {"ts": -1})] == [
        0.1,
        2,
        True,
    ]
    assert opened(FIRST, dt=0.5).dt == 0.5


@pytest.mark.parametrize(
    ("names", "damping", "F", "G"),
    [
        ({"D": DAMPER, "C": C}, DAMPER, C, 0 * C),
        ({"E": DAMPER, "C": C}, DAMPER, C, 0 * C),
        ({"C": DAMPER, "F": C, "G": 2 * C, "D": 0 * D}, DAMPER, C, 2 * C),
        ({"d": DAMPER, "Cv": C}, DAMPER, 0 * C, C),
        ({"D": DAMPER, "C": np.hstack([C, 3 * C])}, DAMPER, C, 3 * C),
        ({"alpha": 0.1, "beta": 0.02, "Cp": C}, 0.1 * M + 0.02 * K, C, 0 * C),
        ({"C": C}, 0 * M, C, 0 * C),
    ],
)
def test_structures(opened, names, damping, F, G):
    sys = opened({"M": M, "K": K, "B": B, **names})
    expected = (F + S * G) @ np.linalg.solve(S * S * M + S * damping + K, B)
    np.testing.assert_allclose(sys(S), expected, rtol=1e-12)
    np.testing.assert_allclose(sys.C, np.hstack([F, G]), atol=1e-15)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"x": A}, "no A, and no M with a K; its variables are x"),
        ({"A": A, "C": C}, "no B"),
        ({"A": A, "B": B}, "no C"),
        ({**FIRST, "a": A}, "both A and a"),
        ({**FIRST, "M": M}, "both E and M"),
        ({**FIRST, "M": M, "K": K}, "B fits both"),
        ({**FIRST, "G": sp.csc_array(B)}, "role of G is ambiguous"),
        ({**FIRST, "Ts": 1, "dt": 2}, "differ"),
        ({**FIRST, "A": 1j * A}, "complex"),
        ({**FIRST, "A": np.zeros((3, 3, 2))}, "array of models"),
        ({**FIRST, "B": B[:2]}, "B must have one row"),
        ({"one": FIRST, "two": FIRST}, "choose one by variable=: 'one', 'two'"),
        ({"M": M, "K": K, "B": B, "C": DAMPER}, "what the outputs are"),
        ({"M": M, "K": K, "B": B, "C": C, "D": DAMPER, "E": E}, "role of E"),
        ({"M": M, "K": K, "B": B, "C": C, "beta": 1}, "only one of alpha and beta"),
        ({**FIRST, "B": sp.csc_array((2 * 10**9, 1))}, "declared as 2,000,000,000 by 1"),
        ({"sys": scipy.io.matlab.MatlabObject(np.zeros((1, 1), [("a", "O")]), "ss")}, "dssdata"),
    ],
)
def test_what_is_missing_or_ambiguous_is_named(opened, variables, message):
    with pytest.raises(ValueError, match=f"cannot open my.model.mat: .*{message}"):
        opened(variables)


def version_73(path, variables):
    """Write variables as MATLAB lays them out in HDF5."""

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key, member in value.items():
                put(item, key, member)
        elif sp.issparse(value):
            item, kind = group.create_group(name), "double"
            item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            item["data"], item["ir"], item["jc"] = value.data, value.indices, value.indptr
        elif isinstance(value, str):
            item, kind = (
                group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"),
                "char",
            )
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            links = [[put(store, name + text, text).ref for text in value]]
            item, kind = group.create_dataset(name, data=links, dtype=h5py.ref_dtype), "cell"
        else:
            item, kind = group.create_dataset(name, data=value.T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def test_version_73(tmp_path):
    own = {**FIRST, "C": sp.csc_array(C), "InputName": ["é", "b"], "Name": "pump"}
    sys = cx.load_model(version_73(tmp_path / "new.mat", {"plant": own}))
    assert_first_order(sys)
    assert (sys.name, sys.input_labels) == ("pump", ["é", "b"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.create_dataset("A", (10**6, 10**6), "f8", chunks=(9, 9)), "declared"),
        (lambda file: file.__setitem__("A", h5py.ExternalLink("other.h5", "/A")), "link"),
        (
            lambda file: file.create_dataset("A", (1, 1), "f8", external=[("x", 0, 8)]),
            "another file",
        ),
        (
            lambda file: file.create_dataset("G", data=[1]).attrs.create("MATLAB_class", b"ss"),
            "dssdata",
        ),
    ],
)
def test_bad_files_of_version_73(tmp_path, change, message):
    with h5py.File(version_73(tmp_path / "new.mat", {}), "r+") as file:
        change(file)
    with pytest.raises(ValueError, match=message):
        cx.load_model(tmp_path / "new.mat")


def test_a_file_that_is_cut_short_anywhere_gets_an_error(tmp_path):
    whole, new = (FILES / "format1_ss.mat").read_bytes(), version_73(tmp_path / "new.mat", FIRST)
    cuts = [whole[:size] for size in range(len(whole))]
    cuts += [new.read_bytes()[:size] for size in range(0, new.stat().st_size, 301)]
    for data in cuts:
        (tmp_path / "cut.mat").write_bytes(data)
        with pytest.raises(ValueError, match=r"cut short|no A"):
            cx.load_model(tmp_path / "cut.mat")


def test_an_absurd_size(tmp_path):
    scipy.io.savemat(tmp_path / "big.mat", FIRST)
    data = (tmp_path / "big.mat").read_bytes()
    (tmp_path / "big.mat").write_bytes(
        data.replace(struct.pack("ii", 3, 3), struct.pack("ii", 10**9, 10**9), 1)
    )
    with pytest.raises(ValueError, match="A is declared as 1,000,000,000 by"):
        cx.load_model(tmp_path / "big.mat")


def market(folder, pattern="rod_{}.mtx"):
    for key, value in FIRST.items():
        with (folder / pattern.format(key)).open("wb") as file:
            scipy.io.mmwrite(file, sp.coo_array(value) if key in "AE" else value)
    return folder / pattern.format("A")


@pytest.mark.parametrize(
    "pattern", ["rod_{}.mtx", "rod.{}", "rod.{}.mtx", "rod{}.MTX", "rod-{}.mm"]
)
def test_matrix_market_by_folder_stem_or_file(tmp_path, pattern):
    member = market(tmp_path, pattern)
    (tmp_path / "rod.m").write_text("disp(1)")
    for path in (tmp_path, str(tmp_path / "rod"), member):
        assert_first_order(cx.load_model(path))
    market(tmp_path, "{}.mtx")
    with pytest.raises(ValueError, match="the sets '', 'rod'"):
        cx.load_model(tmp_path)
    assert cx.load_model(tmp_path, "rod").name == "rod"


EDITS = {
    "windows": lambda text: text.replace("\n", "\r\n").encode(),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "byte order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "no last line end": lambda text: text.rstrip().encode(),
    "comments": lambda text: (
        "\n% café\n" + text.replace("0.5", "\n% a remark\n\n0.5") + "\n% end"
    ).encode("cp1252"),
    "spaces": lambda text: text.replace("\n", " \t\n").encode(),
}


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_text_as_editors_save_it(tmp_path, edit):
    market(tmp_path)
    for file in tmp_path.iterdir():
        file.write_bytes(edit(file.read_text().replace("\n2 3", "\n\n% a remark\n2 3")))
    assert_first_order(cx.load_model(tmp_path))
    (tmp_path / "text.mat").write_bytes(edit((FILES / "octave_text.mat").read_text()))
    assert_first_order(cx.load_model(tmp_path / "text.mat"))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("coordinate real general\n3 3 2\n1 1 1", "declares 2 entries, and has 1"),
        ("coordinate real general\n3 3 1\n1 1 1,5", "decimal point"),
        ("coordinate real general\n3 3 1\n0 1 1", "outside"),
        ("coordinate real general\n999999999999 999999999999 1\n1 1 1", "declared as"),
        ("coordinate real general\n999999999 999999999 1\n1 1 1", "declared as"),
        ("array real general\n900000 900000\n1", "declares 810,000,000,000 entries"),
        ("coordinate real symmetric\n3 3 2\n1 2 1\n2 1 1", "both sides"),
        ("coordinate complex general\n3 3 1\n1 1 1 1", "only real"),
    ],
)
def test_bad_matrix_market_files(tmp_path, body, message):
    market(tmp_path).write_text("%%MatrixMarket matrix " + body)
    with pytest.raises(ValueError, match=message):
        cx.load_model(tmp_path)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("form", [np.array, sp.coo_array])
def test_half_of_a_symmetric_matrix(tmp_path, sign, form):
    scipy.io.mmwrite(market(tmp_path), form(A + sign * A.T))
    assert "symmetric" in (tmp_path / "rod_A.mtx").read_text()
    np.testing.assert_array_equal(cx.load_model(tmp_path).A, (A + sign * A.T) / 2)


@pytest.mark.parametrize("name", CONTINUOUS_FILES)
def test_the_benchmark_files(name):
    np.testing.assert_array_equal(
        cx.load_model(data_file(f"{name}.mat")).A, benchmark_model(name)[0].A
    )


def test_a_discrete_model_without_a_timebase():
    with pytest.warns(UserWarning, match="give dt=") as caught:
        cx.load_model(data_file("heat-disc.mat"))
    assert caught[0].filename == __file__
    hsv = cx.hsvd(cx.load_model(data_file("heat-disc.mat"), dt=True))
    np.testing.assert_allclose(hsv[:6], load_mat("heat-disc")["hsv"][:6, 0], rtol=1e-7)


@pytest.mark.parametrize(("name", "message"), [("MNA_1", "no C"), ("NSE", "G is ambiguous")])
def test_public_files_that_leave_something_open(name, message):
    with pytest.raises(ValueError, match=message):
        cx.load_model(data_file(f"large/{name}"))


def described(sys):
    keys = "MCKBFGD" if hasattr(sys, "K") else "ABCDE" if hasattr(sys, "E") else "ABCD"
    matrices = [sp.csc_array(getattr(sys, key)).toarray().tolist() for key in keys]
    labels = sys.input_labels, sys.output_labels, sys.state_labels
    return type(sys), matrices, sys.name, repr(sys.dt), labels, getattr(sys, "damping", 0)


STORED = {
    "ss": ct.ss(
        [[0.5, 0.1], [0, 0.2]],
        [[1], [2]],
        np.eye(2),
        [[0], [0.5]],
        0.1,
        name="pümpe$reduced",
        inputs="Δp",
        outputs=["a b", "θ"],
        states=["x1", "x2"],
    ),
    "sparss": cx.sparss(
        [[-1, 2], [0, -3]],
        [1, 1],
        [1, 0],
        0.5,
        [[2, 0], [0, 0]],
        None,
        name="dae",
        inputs="u",
        outputs="y",
    ),
    "mechss": cx.mechss(
        np.diag([1, 2]),
        0.1 * np.eye(2),
        [[3, -1], [-1, 1]],
        [1, 0],
        [0, 1],
        [1, 0],
        damping=0.01,
        name="frame",
        inputs="force",
        outputs="mix",
    ),
}


@pytest.mark.parametrize("kind", STORED)
def test_format_1(kind):
    assert described(cx.load_model(FILES / f"format1_{kind}.mat")) == described(STORED[kind])


@pytest.mark.parametrize(
    "sys",
    [
        *STORED.values(),
        *(ct.ss(*ct.ssdata(random_system(0)), dt, name="𝜔 ") for dt in (0, None, True, 1.0)),
        ct.ss([], [], [], np.ones((2, 3))),
        ct.ss(-np.eye(600), np.ones((600, 1)), np.ones((1, 600)), 0),
    ],
)
def test_what_is_saved_comes_back(tmp_path, sys):
    cx.save_model(tmp_path / "saved", sys)
    assert described(cx.load_model(tmp_path / "saved.mat")) == described(sys)
    assert scipy.io.loadmat(tmp_path / "saved.mat")["control_ext_format"] == 1


def test_reports_and_transfer_functions_are_saved_in_state_space(tmp_path):
    G = ct.tf([2, 3], [1, 1, 2])
    for sys in (G, cx.balancing(G).report(2)):
        cx.save_model(str(tmp_path / "G.mat"), sys)
        assert cx.load_model(tmp_path / "G.mat")(S) == pytest.approx(G(S))


def test_an_old_file_survives_a_failed_save(tmp_path, monkeypatch):
    path = tmp_path / "G.mat"
    cx.save_model(path, STORED["ss"])
    path.chmod(0o640)
    before, mode = path.read_bytes(), path.stat().st_mode

    def full_disk(file, *args, **options):
        file.write(b"half")
        raise OSError("no space left")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="no space"):
        patch.setattr(scipy.io, "savemat", full_disk)
        cx.save_model(path, STORED["sparss"])
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]
    cx.save_model(path, STORED["sparss"])
    assert path.stat().st_mode == mode and cx.load_model(path).name == "dae"


def test_other_files(tmp_path, opened):
    with pytest.raises(ValueError, match=r"version 2.*upgrade"):
        opened({"control_ext_format": 2, **FIRST})
    (tmp_path / "x.mat").write_bytes(pickle.dumps(FIRST))
    with pytest.raises(ValueError, match=r"no \.mat file"):
        cx.load_model(tmp_path / "x.mat")
    with pytest.raises(FileNotFoundError, match="absent"):
        cx.load_model(tmp_path / "absent")
    with pytest.raises(TypeError, match="comes first"):
        cx.save_model(STORED["ss"], "x.mat")
