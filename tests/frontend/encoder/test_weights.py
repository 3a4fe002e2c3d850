"""Finding weights: in folders, and on a model hub that these tests serve on 127.0.0.1."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from safetensors.numpy import load_file, save

import hmmkit
from hmmkit.frontend.encoder.weights import read_weights
from tests import toy
from tests.cluster.processes import ROOT
from tests.tiny_whisper import CONFIG, forget_folders, random_tensors, write_encoder

REVISION = "ab" * 20


@pytest.fixture
def trained(tmp_path, run, monkeypatch):
    monkeypatch.chdir(tmp_path)
    forget_folders(monkeypatch, tmp_path / "records")
    write_encoder(tmp_path / "weights")
    run(
        "featurize", toy.tune_corpus(tmp_path, sorted(toy.TUNES) * 2), "--encoder", "weights", "-o", "a.feats"
    )
    run("init-linear", "a.feats", "-o", "0.hmm")


def refusal(run, *call):
    [line] = run(*call, code=1).stderr.splitlines()
    return line


def test_the_model_holds_the_name_the_checksum_and_a_projection_but_no_weights(trained, tmp_path, run):
    facts = json.loads(run("inspect", "0.hmm", "--json").stdout)
    assert facts["front_end"]["encoder"] == "weights"
    assert facts["front_end"]["checksum"] == read_weights(tmp_path / "weights").checksum
    assert facts["projection"] == {"columns": 32, "context": 0, "to": 31}  # a normalised frame sums to zero
    assert not [name for name in load_file("0.hmm") if "conv" in name or "layers" in name]
    assert "layer 2 of" in run("inspect", "0.hmm").stdout
    (tmp_path / "again.toml").write_text(run("inspect", "0.hmm", "--front-end").stdout)
    assert hmmkit.load_front_end("again.toml") == hmmkit.load_model("0.hmm").front_end


@pytest.mark.parametrize("source", ["corpus.tsv", "--stream"])
def test_missing_and_different_weights(trained, tmp_path, run, monkeypatch, source):
    expected = run("decode", "0.hmm", "corpus.tsv").stdout
    shutil.move("weights", "moved")
    assert "weights is missing" in refusal(run, "decode", "0.hmm", source)
    assert run("decode", "0.hmm", "a.feats").stdout == expected  # features need no weights
    write_encoder(tmp_path / "weights", seed=1)
    assert "holds different weights" in refusal(run, "decode", "0.hmm", source)
    monkeypatch.setenv("HMMKIT_ENCODER", "moved")
    assert run("decode", "0.hmm", "corpus.tsv").stdout == expected


def holders_of(text):
    """The files in the working folder that hold it."""
    return [path.name for path in Path().glob("*.*") if os.fsencode(text) in path.read_bytes()]


def test_no_file_holds_the_folder_s_path_and_a_model_finds_it_from_anywhere(
    trained, tmp_path, run, monkeypatch
):
    Path("far").mkdir()
    shutil.move("weights", "far/away")
    run("train", "corpus.tsv", "--encoder", tmp_path / "far/away", "-o", "1.hmm")
    run("featurize", tmp_path / "corpus.tsv", "--encoder", "./far/away", "-o", "b.feats")
    run("vq", "b.feats", "--size", 4, "-o", "b.codebook")
    assert not holders_of(tmp_path)
    expected = run("decode", "1.hmm", "b.feats").stdout
    forget_folders(monkeypatch)
    monkeypatch.chdir("far")
    assert run("decode", "../1.hmm", "../corpus.tsv").stdout == expected
    forget_folders(monkeypatch, tmp_path / "elsewhere")
    assert "away: the folder of the encoder's" in refusal(run, "decode", "../1.hmm", "../corpus.tsv")
    shutil.move("away", tmp_path)  # beside the model
    assert run("decode", "../1.hmm", "../corpus.tsv").stdout == expected


def test_a_cache_that_cannot_be_written_stops_no_training(trained, tmp_path, run, monkeypatch):
    forget_folders(monkeypatch, tmp_path / "corpus.tsv")
    assert "cannot be recorded" in run("train", "corpus.tsv", "--encoder", "weights", "-o", "1.hmm").stderr


def test_a_stored_path_is_used_and_not_passed_on(trained, tmp_path, run, monkeypatch):
    expected = run("decode", "0.hmm", "a.feats").stdout
    run("vq", "a.feats", "--size", 4, "-o", "a.codebook")
    os.renames("weights", folder := str(tmp_path / "deep/weights"))
    Path("old").mkdir()
    with monkeypatch.context() as patch:  # write them as version 0.1.0 did
        for module in ("frontend.settings", "frontend.codebook", "data.archive"):
            patch.setattr(f"hmmkit.{module}.without_path", lambda found, *_: found | {"encoder": folder})
        run("merge", "a.feats", "-o", "old/a.feats")
        run("init-linear", "a.feats", "--codebook", "a.codebook", "-o", "old/discrete.hmm")
        hmmkit.load_model("0.hmm").save("old/0.hmm")
        run("accumulate", "old/0.hmm", "old/a.feats", "-o", "old/0.stats")
    assert all(os.fsencode(folder) in path.read_bytes() for path in Path("old").glob("*.[hf]*"))
    forget_folders(monkeypatch, tmp_path / "corpus.tsv")  # a cache that is no folder
    assert run("decode", "old/0.hmm", "corpus.tsv").stdout == expected
    forget_folders(monkeypatch, tmp_path / "new records")
    run("update", "old/0.hmm", "old/0.stats", "-o", "1.hmm")
    run("train-bw", "old/discrete.hmm", "old/a.feats", "--iterations", 1, "-o", "2.hmm")
    run("merge", "old/a.feats", "-o", "b.feats")
    run("vq", "old/a.feats", "--size", 4, "-o", "b.codebook")
    Path("old.toml").write_text(run("inspect", "old/0.hmm", "--front-end").stdout)
    assert not holders_of(tmp_path)
    forget_folders(monkeypatch)
    assert run("decode", "1.hmm", "corpus.tsv").stdout == run("decode", "1.hmm", "a.feats").stdout


def test_a_variable_that_is_set_for_another_model_does_no_harm(trained, tmp_path, run, monkeypatch):
    forget_folders(monkeypatch)
    monkeypatch.setenv("HMMKIT_ENCODER", str(write_encoder(tmp_path / "other", seed=1)))
    assert run("decode", "0.hmm", "corpus.tsv").stdout == run("decode", "0.hmm", "a.feats").stdout


def test_a_sharded_checkpoint_is_the_same_encoder(trained, tmp_path, run):
    folder = write_encoder(tmp_path / "sharded", sharded=True)
    assert read_weights(folder).checksum == read_weights(tmp_path / "weights").checksum
    train = ("train", "corpus.tsv", "--encoder", "sharded", "-o", "1.hmm")
    (folder / "model-00002-of-00003.safetensors").unlink()
    assert "sharded: lacks a shard" in refusal(run, *train)


def test_features_fit_by_their_weights_and_not_by_where_those_were(trained, tmp_path, run):
    for name, seed in (("same", 0), ("other", 1)):
        run("featurize", "corpus.tsv", "-c", write_encoder(tmp_path / name, seed), "-o", f"{name}.feats")
    run("featurize", "corpus.tsv", "-o", "mfcc.feats")
    run("featurize", "corpus.tsv", "-c", "0.hmm", "--set", "layer=1", "-o", "first.feats")
    assert run("decode", "0.hmm", "same.feats").stdout == run("decode", "0.hmm", "a.feats").stdout
    assert "checksum: " in refusal(run, "decode", "0.hmm", "other.feats")
    assert "(kind: mfcc against encoder" in refusal(run, "decode", "0.hmm", "mfcc.feats")
    assert "(layer: 1 against 2)" in refusal(run, "decode", "0.hmm", "first.feats")


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("model.safetensors", lambda raw: raw[: len(raw) // 2], "is incomplete or damaged"),
        ("model.safetensors", lambda raw: b"", "is incomplete or damaged"),
        ("model.safetensors", None, "lacks model.safetensors"),
        ("config.json", lambda raw: raw[:20], "is incomplete or damaged"),
        ("config.json", lambda raw: raw.replace(b'"whisper"', b'"wav2vec2"'), "describes a wav2vec2 model"),
        (
            "config.json",
            lambda raw: json.dumps(CONFIG | {"d_model": 64}).encode(),
            "does not fit config.json",
        ),
        ("config.json", lambda raw: json.dumps(CONFIG | {"d_model": "x"}).encode(), "lacks the encoder's"),
    ],
)
def test_a_bad_folder_gets_one_message(trained, tmp_path, run, file, content, message):
    path = write_encoder(tmp_path / "bad") / file
    path.unlink() if content is None else path.write_bytes(content(path.read_bytes()))
    assert message in refusal(run, "train", "corpus.tsv", "--encoder", "bad", "-o", "1.hmm")


def test_a_configuration_names_a_folder_beside_itself(trained, tmp_path):
    write_encoder(tmp_path / "conf/other", seed=1)
    (tmp_path / "conf/mine.toml").write_text('extends = "../0.hmm"\nencoder = "other"\nlayer = 1\n')
    found = hmmkit.load_front_end("conf/mine.toml")
    assert (found.layer, found.checksum) == (1, read_weights(tmp_path / "conf/other").checksum)


def test_wrong_calls(trained, run):
    train = ("train", "corpus.tsv", "-o", "1.hmm", "--encoder")
    assert "did you mean 'whisper-base'" in refusal(run, *train, "whisper_base")
    assert "give the folder" in refusal(run, *train, "weights/model.safetensors")
    assert "which HTK lacks" in refusal(run, "convert", "0.hmm", "-o", "0.mmf")
    assert "needs audio" in run("train", "a.feats", "--encoder", "weights", "-o", "1.hmm", code=2).stderr
    featurize = ("featurize", "corpus.tsv", "--encoder", "weights", "-o", "b.feats")
    assert "has 3 layers" in run(*featurize, "--set", "layer=4", code=2).stderr
    assert "cannot be used with --encoder" in run(*featurize, "-c", "fbank", code=2).stderr


@pytest.mark.parametrize(("prefix", "dtype"), [("encoder.", np.float32), ("", np.float16)])
def test_other_layouts_of_the_same_weights(tmp_path, prefix, dtype):
    found = read_weights(write_encoder(tmp_path, prefix=prefix, dtype=dtype)).whisper.tensors
    for name, tensor in random_tensors().items():
        assert np.array_equal(found[name], tensor.astype(dtype)) and found[name].dtype == np.float32


def test_bfloat16_is_the_upper_half_of_float32(tmp_path):
    halves = {name: (each.view(np.uint32) >> 16).astype(np.uint16) for name, each in random_tensors().items()}
    raw = save(halves)
    end = 8 + int.from_bytes(raw[:8], "little")
    header = raw[8:end].replace(b'"U16"', b'"BF16"')
    (write_encoder(tmp_path) / "model.safetensors").write_bytes(
        len(header).to_bytes(8, "little") + header + raw[end:]
    )
    found = read_weights(tmp_path).whisper.tensors
    for name, tensor in random_tensors().items():
        np.testing.assert_allclose(found[name], tensor, rtol=2**-7)


class Hub(BaseHTTPRequestHandler):
    """Serves the server's `folder` as acme/small, at its `revision` only.

    With `cut_off`, it sends half of the weights. With a `refusal`, it answers with that status and code.
    """

    def do_HEAD(self):
        self.server.requests.append(self.path)
        status, code, body = self.answer()
        self.send_response(status)
        headers = {"X-Repo-Commit": self.server.revision, "ETag": hashlib.sha256(body).hexdigest()}
        for key, value in (headers if status == 200 else {"X-Error-Code": code}).items():
            self.send_header(key, value)
        self.send_header("Content-Length", len(body))
        self.end_headers()
        return body[: len(body) // 2] if self.server.cut_off and self.path.endswith("tensors") else body

    def answer(self):
        if self.server.refusal:
            return *self.server.refusal, b""
        path, files = urlsplit(self.path).path.removeprefix("/api/models"), list(self.server.folder.iterdir())
        if not path.startswith("/acme/small"):
            return 404, "RepoNotFound", b""
        action, revision, *name = path.split("/")[3:] or ("revision", "main")
        if revision not in ("main", self.server.revision):
            return 404, "RevisionNotFound", b""
        if action == "resolve":
            return 200, "", self.server.folder.joinpath(*name).read_bytes()
        tree = [
            {"type": "file", "path": file.name, "size": file.stat().st_size, "oid": "0"} for file in files
        ]
        siblings = [{"rfilename": file.name} for file in files]
        model = {"id": "acme/small", "sha": self.server.revision, "siblings": siblings}
        return 200, "", json.dumps(tree if action == "tree" else model).encode()

    def do_GET(self):
        self.wfile.write(self.do_HEAD())

    def log_message(self, *details):
        pass


@pytest.fixture
def hub(tmp_path):
    pytest.importorskip("huggingface_hub", reason="needs the 'encoder' extra")
    toy.tune_corpus(tmp_path, sorted(toy.TUNES))
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.folder, server.requests, server.cut_off = write_encoder(tmp_path / "served"), [], False
        server.revision, server.refusal = REVISION, None
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def with_hub(hub, call, code=0, before=""):
    """The log of a process of its own, since the hub's library reads its variables once. It never waits."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("HF_")} | {
        "HF_ENDPOINT": f"http://127.0.0.1:{hub.server_port}",
        "HF_HOME": str(hub.folder.parent / "cache"),
        "HF_HUB_DISABLE_PROGRESS_BARS": "1",
        "HF_HUB_DISABLE_TELEMETRY": "1",
        "HF_HUB_DISABLE_XET": "1",
        "HMMKIT_CACHE": str(hub.folder.parent / "records"),
        "no_proxy": "127.0.0.1",
        "PYTHONPATH": str(ROOT),
    }
    program = f"import sys, time; time.sleep = abs; {before}from hmmkit.cli.main import main; main()"
    command = [sys.executable, "-c", program, "-q", *call.split()]
    done = subprocess.run(command, cwd=hub.folder.parent, env=environment, capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    return done.stderr.splitlines()


FEATURIZE = "featurize corpus.tsv --encoder acme/small -o a.feats"


def test_weights_are_downloaded_once_and_only_when_asked_for(hub, tmp_path):
    (hub.folder / "pytorch_model.bin").write_text("the same weights again")
    with_hub(hub, "train corpus.tsv -o cepstra.hmm")
    assert not hub.requests and not (tmp_path / "cache").exists()
    assert with_hub(hub, FEATURIZE) == []
    assert not [request for request in hub.requests if "pytorch" in request]
    stored = hmmkit.load_front_end(tmp_path / "a.feats")
    assert (stored.encoder, stored.revision) == ("acme/small", REVISION)
    hub.requests.clear()
    with_hub(hub, FEATURIZE)
    with_hub(hub, "featurize corpus.tsv -c a.feats -o b.feats")
    assert not hub.requests
    shutil.rmtree(tmp_path / "cache")  # as on another machine, which must fetch the stored revision
    with_hub(hub, "featurize corpus.tsv -c a.feats -o c.feats")
    assert f"/acme/small/resolve/{REVISION}/model.safetensors" in hub.requests
    assert (tmp_path / "c.feats").read_bytes() == (tmp_path / "a.feats").read_bytes()


def test_cached_weights_of_another_revision_need_no_request(hub, tmp_path):
    with_hub(hub, FEATURIZE)
    shutil.rmtree(tmp_path / "cache")
    hub.revision = "cd" * 20  # as on a mirror that keeps only the newest
    assert "404" in with_hub(hub, "featurize corpus.tsv -c a.feats -o b.feats", 1)[-1]
    with_hub(hub, FEATURIZE.replace("a.feats", "b.feats"))
    shutil.rmtree(tmp_path / "cache/hub/models--acme--small/refs")
    hub.requests.clear()
    with_hub(hub, "featurize corpus.tsv -c a.feats -o c.feats")
    with_hub(hub, "featurize corpus.tsv --encoder acme/small -o d.feats")
    assert not hub.requests and (tmp_path / "c.feats").read_bytes() == (tmp_path / "a.feats").read_bytes()


def test_shards_are_downloaded_once(hub, tmp_path):
    hub.folder = write_encoder(tmp_path / "sharded", sharded=True)
    with_hub(hub, FEATURIZE)
    assert hmmkit.load_front_end(tmp_path / "a.feats").checksum == read_weights(tmp_path / "served").checksum
    hub.requests.clear()
    with_hub(hub, FEATURIZE)
    assert not hub.requests


@pytest.mark.parametrize(("status", "code"), [(403, ""), (403, "GatedRepo"), (429, ""), (503, "")])
def test_the_hub_s_refusal_is_named(hub, status, code):
    hub.refusal = status, code
    [line] = with_hub(hub, FEATURIZE, 1)
    assert str(status) in line.replace(str(hub.server_port), "") and "HF_TOKEN" in line


def test_each_fault_of_a_download_is_named(hub, tmp_path):
    [line] = with_hub(hub, FEATURIZE, 1, before="sys.modules['huggingface_hub'] = None; ")
    assert "install hmmkit's 'encoder' extra" in line
    [line] = with_hub(hub, FEATURIZE.replace("small", "absent"), 1)
    assert "404" in line and "check the name" in line
    hub.cut_off = True
    assert "cannot be downloaded" in with_hub(hub, FEATURIZE, 1)[-1]
    hub.cut_off = False
    with_hub(hub, FEATURIZE)  # finishes what was cut off
    shutil.rmtree(tmp_path / "cache")
    hub.shutdown()
    hub.server_close()
    [line] = with_hub(hub, FEATURIZE, 1)
    assert "refused" in line
