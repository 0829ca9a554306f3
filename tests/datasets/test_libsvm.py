"""load_libsvm on files as people save them, on malformed ones, and on random ones."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from newton_minmax_ext._base import _data
from newton_minmax_ext.datasets import load_libsvm

CLEAN = "+1 1:0.5 3:-2\n-1 2:1e-3\n-1\n+1 1:4 2:5 3:6\n"
ROWS = [[0.5, 0, -2], [0, 1e-3, 0], [0, 0, 0], [4, 5, 6]]
LABELS = [1, -1, -1, 1]


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    folder = tmp_path_factory.mktemp("libsvm")

    def write(content, name="train"):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return folder / name

    return write


FORMS = {
    "clean": CLEAN,
    "byte-order mark": "\ufeff" + CLEAN,
    "joined files with marks": "\ufeff" + CLEAN.replace("\n-1\n", "\n\ufeff-1\n"),
    **{
        f"{encoding}{' with a mark' * len(mark)}": (mark + CLEAN + "# é\n").encode(encoding)
        for encoding in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
        for mark in ("", "\ufeff")
    },
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(" ", "\t"),
    "no-break spaces": CLEAN.replace(" ", "\xa0"),
    "extra spaces": CLEAN.replace(" ", "   ").replace("\n", "  \n "),
    "blank lines": "\n\n" + CLEAN.replace("\n", "\n \n"),
    "no final newline": CLEAN.rstrip(),
    "comments": "# données\n" + CLEAN.replace("\n", "# 7:1, é\n"),
    "latin-1 comments": ("# données\n" + CLEAN.replace("\n", " # é\n")).encode("latin-1"),
    "qid": re.sub(r"^(\S+)", r"\1 qid:3", CLEAN, flags=re.M),
    "indices from 0": re.sub(r"(\d):", lambda m: f"{int(m[1]) - 1}:", CLEAN),
    "indices out of order": CLEAN.replace("1:4 2:5 3:6", "3:6 1:4 2:5"),
    "labels spelled two ways": CLEAN.replace("+1", "1.0", 1),
    "other spellings of numbers": "1 01:.5 3:-2.\n-1e0 2:+1E-3\n-1 1:1e-999\n1 1:4 2:5 3:6\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "gzip of UTF-16": gzip.compress(CLEAN.encode("utf-16")),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(write, form):
    X, y = load_libsvm(write(FORMS[form]))
    assert_array_equal(X.toarray(), ROWS)
    assert_array_equal(y, LABELS)
    assert X.has_canonical_format


@pytest.mark.parametrize(
    ("high", "low", "parse"),
    [
        ("1", "0", float),
        ("2", "1", float),
        ("4.000000", "2.000000", float),
        ("spam", "ham", str),
        (">50K", "<=50K", str),
        ("été", "hiver", str),
    ],
)
def test_labels_are_kept_as_written(write, high, low, parse):
    y = load_libsvm(write(f"{high} 1:1\n{low} 1:2\n{high}\n"))[1]
    assert y.tolist() == [parse(high), parse(low), parse(high)]


@pytest.mark.parametrize(
    ("train", "test", "train_rows", "test_rows"),
    [
        ("1 1:1\n0 2:2", "1 1:3", [[1, 0], [0, 2]], [[3, 0]]),
        ("1 1:1\n0 1:2", "1 2:3", [[1, 0], [2, 0]], [[0, 3]]),
        ("1 0:1\n0 1:2", "1 1:3", [[1, 0], [0, 2]], [[0, 3]]),
        ("1 1:1\n0 1:2", "1 0:3", [[0, 1], [0, 2]], [[3, 0]]),
        ("1 1:1\n0 1:2", "1", [[1], [2]], [[0]]),
    ],
)
def test_files_share_their_base_and_width(write, train, test, train_rows, test_rows):
    X, _, X_test, y_test = load_libsvm(write(train), write(test, "test"))
    assert_array_equal(X.toarray(), train_rows)
    assert_array_equal(X_test.toarray(), test_rows)
    assert_array_equal(y_test, [1])


def test_base_and_width_can_be_stated(write):
    X, _ = load_libsvm(write(CLEAN), n_features=5, zero_based=True)
    assert_array_equal(X.toarray(), np.pad(ROWS, [(0, 0), (1, 1)]))
    with pytest.raises(ValueError, match="index 3 needs n_features >= 3, got 2"):
        load_libsvm(write(CLEAN), n_features=2)
    with pytest.raises(ValueError, match="line 2: index 0, but zero_based=False"):
        load_libsvm(write("1 1:1\n0 0:1"), zero_based=False)
    with pytest.raises(ValueError, match="past the limit"):
        load_libsvm(write(CLEAN), n_features=2**40)
    with pytest.raises(TypeError, match="zero_based must be"):
        load_libsvm(write(CLEAN), zero_based="auto")
    with pytest.raises(TypeError, match="path must be the name of a file, got int"):
        load_libsvm(write(CLEAN), 123)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1,0.5,2", "CSV"),
        ("1, 0.5, 2", "CSV"),
        ("label;a;b", "CSV"),
        ('"+1" 1:1', "CSV"),
        ("1 1:2,2:3", "CSV"),
        ("1 0.5 2", "dense table"),
        ("1 3", "index without a value"),
        ("1 3:", "index without a value"),
        ("1 3: 4:1", "index without a value"),
        ("1 :4", "not a whole number"),
        ("1 1.5:4", "not a whole number"),
        ("1 2:1 2:1", "index 2 is repeated"),
        ("1 2:1 1:1 2:3", "index 2 is repeated"),
        ("1 1:0,5", "decimal comma"),
        ("1,0 1:5", "decimal comma"),
        ("1 1:nan", "not finite"),
        ("1 1:-Inf", "not finite"),
        ("1 1:1e999", "not finite"),
        ("nan 1:1", "not finite"),
        ("1 1:0x10", "not a number"),
        ("1 1:1e", "not a number"),
        ("1 1:+-1", "not a number"),
        ("1 1:2:3", "not a number"),
        ("1 -1:1", "negative"),
        ("1 100000000:1", "past the limit of 99,999,999.*0.7 GiB"),
        (f"1 {2**40}:1", "past the limit.*8,192.0 GiB"),
        (f"1 {2**64 + 1}:1", "past the limit"),
        (f"1 {'9' * 5000}:1", "past the limit"),
        ("1:1 2:1", "label is missing"),
        ("2 1:1", "more than two classes: 2 comes after 1 and -1"),
        ("1 1:1\0", "control characters"),
    ],
    ids=lambda text: text[:24].replace("\0", ""),
)
def test_a_malformed_line_is_refused_with_file_line_and_cause(write, line, cause, newline):
    path = write(f"# title\n\n{CLEAN}{line}\n{CLEAN}".replace("\n", newline))
    with pytest.raises(ValueError, match=f"^{re.escape(str(path))}, line 7: .*{cause}"):
        load_libsvm(path)


def tar_archive():
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("train"))
    return buffer.getvalue()


UNUSABLE = [
    (b"", "empty"),
    ("\ufeff# nothing\n\n", "empty"),
    ("1 1:1\n+1 1:2\n", "line 1: one class only"),
    ("1\n0\n", "no row has a feature"),
    ("+1 1:1\n\u22121 1:2\n", "line 2: .*mix a number and a word"),
    *((FORMS[form][:-9], "damaged") for form in ("gzip", "bzip2", "xz")),
    *((FORMS[form][:20] + 30 * b"\xff", "damaged") for form in ("gzip", "bzip2", "xz")),
    (CLEAN.encode("utf-16")[:-1], "damaged"),
    (b"PK\x03\x04" + bytes(30), "zip archive"),
    (tar_archive(), "tar archive"),
]


@pytest.mark.parametrize(("content", "cause"), UNUSABLE, ids=[cause for _, cause in UNUSABLE])
def test_an_unusable_file_is_refused(write, content, cause):
    with pytest.raises(ValueError, match=f"train.*{cause}"):
        load_libsvm(write(content))


def test_a_test_label_unseen_in_training_is_refused(write):
    with pytest.raises(ValueError, match="test, line 2: the label 0 is unseen in training"):
        load_libsvm(write(CLEAN), write("1 1:1\n0 1:1\n", "test"))


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=[FORMS["gzip"]])
    writer.start()
    assert_array_equal(load_libsvm(pipe)[0].toarray(), ROWS)
    writer.join()


def test_a_large_file_matches_scikit_learns_reader(tmp_path):
    from sklearn.datasets import dump_svmlight_file, load_svmlight_file

    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 60)) * (rng.random((3000, 60)) < 0.5)
    dump_svmlight_file(X, rng.integers(2, size=3000), path := str(tmp_path / "large"))
    (ours, our_labels), (theirs, their_labels) = load_libsvm(path), load_svmlight_file(path)
    assert_array_equal(ours.toarray(), theirs.toarray())
    assert_array_equal(our_labels, their_labels)


NUMBERS = st.one_of(
    st.floats(allow_nan=False, allow_infinity=False).map(repr),
    st.builds(
        "{}{}.{}".format,
        st.sampled_from(["", "-", "+"]),
        st.integers(0, 10**9),
        st.text("0123456789", max_size=12),
    ),
)


@settings(max_examples=60)
@given(st.lists(st.dictionaries(st.integers(1, 9), NUMBERS), max_size=6))
def test_numbers_are_rounded_as_python_rounds_them(write, rows):
    rows = [{9: "1"}, {}, *rows]
    lines = (
        " ".join([str(i % 2), *map("{}:{}".format, r, r.values())]) for i, r in enumerate(rows)
    )
    X, _ = load_libsvm(write("\n".join(lines)))
    assert_array_equal(X.toarray(), [[float(r.get(j, 0)) for j in range(1, 10)] for r in rows])


def slow_rows(text):
    """The grammar again, in regular expressions: a list of (label, entries), or a bad line."""
    rows = []
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        tokens = line.partition("#")[0].split(maxsplit=1)
        if not tokens:
            continue
        tokens[1:] = re.sub(
            r"(?<!\S)([^\s:]+:)\s+(?=[^\s:]+(\s|$))", r"\1", "".join(tokens[1:])
        ).split()
        pattern = r"\+?(\d+):([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)"
        matches = [re.fullmatch(pattern, t) for t in tokens[1:] if not re.fullmatch("qid:.+", t)]
        entries = {int(match[1]): float(match[2]) for match in matches if match}
        in_range = all(index <= 999 and np.isfinite(value) for index, value in entries.items())
        if re.search("[:,]", tokens[0]) or len(entries) < len(matches) or not in_range:
            return number
        rows.append((tokens[0], sorted(entries.items())))
    return rows


def fast_rows(pieces):
    try:
        starts, indices, values, codes, spellings, *_ = _data.parse_libsvm(
            pieces, 999, 10_000, lambda cause, line, token: SyntaxError(line)
        )
    except SyntaxError as error:
        return error.args[0]
    entries = list(zip(indices, values, strict=True))
    return [
        (spellings[c].decode(), entries[starts[i] : starts[i + 1]]) for i, c in enumerate(codes)
    ]


def test_fuzzed_text_cut_anywhere_parses_as_the_grammar_says():
    rng = np.random.default_rng(0)
    scraps = [*"0129:.-+e#, \t\r\n", "", "\r\n", " qid:", " 7:8", "9" * 20]
    accepted = 0
    for _ in range(4000):
        characters = list(CLEAN)
        for at in rng.integers(len(CLEAN), size=rng.integers(1, 4)):
            characters[at] = scraps[rng.integers(len(scraps))] + characters[at] * rng.integers(2)
        text = "".join(characters)
        a, b = sorted(rng.integers(len(text), size=2))
        expected = slow_rows(text)
        assert fast_rows([part.encode() for part in (text[:a], text[a:b], text[b:])]) == expected
        accepted += isinstance(expected, list)
    assert 400 < accepted < 3600


def test_fuzzed_bytes_are_read_or_refused_in_one_line(write):
    rng = np.random.default_rng(0)
    messages = []
    for content in 30 * list(FORMS.values()):
        damaged = bytearray(content if isinstance(content, bytes) else content.encode())
        for at in rng.integers(len(damaged), size=2):
            damaged[at] = rng.integers(256)
        try:
            load_libsvm(path := write(bytes(damaged)))[0].check_format(full_check=True)
        except ValueError as error:
            messages.append(str(error))
    assert messages
    assert all(text.startswith(str(path)) and text.isprintable() for text in messages)


def test_a_signed_index_and_a_blank_after_the_colon_are_read_as_libsvm_reads_them(tmp_path):
    (path := tmp_path / "rows").write_text("1 1: 0.5 +2:3\n-1 qid: 4 +3:\t-2\n")
    assert load_libsvm(path)[0].toarray().tolist() == [[0.5, 3, 0], [0, 0, -2]]
    path.write_text("1 1: 2:3\n-1 1:1\n")
    with pytest.raises(ValueError, match="'1:' is an index without a value"):
        load_libsvm(path)


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("header", [[], [["label", "age"]]])
def test_a_table_is_shown_the_way_forward(tmp_path, separator, header):
    rows = [*header, ["1", "5"], ["0", "2.5"]]
    (path := tmp_path / "rows").write_text("\n".join(map(separator.join, rows)))
    with pytest.raises(ValueError, match=r"AUCClassifier.*docs/libsvm-files.md"):
        load_libsvm(path)


def test_an_endless_line_is_refused_by_the_limit(tmp_path):
    (path := tmp_path / "rows.gz").write_bytes(gzip.compress(b"1" * 2**20) * 1024)
    with pytest.raises(ValueError, match="line 1: the line is past the limit of 128 MiB"):
        load_libsvm(path)
