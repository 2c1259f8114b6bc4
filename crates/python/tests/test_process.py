"""Threads, signals, forks, pickles and the command."""

import pickle
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import windrow

posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs fork or POSIX signals")
COMMAND = [sys.executable, "-m", "windrow"]


@pytest.fixture(scope="module")
def models(classifier, encoder, language_models):
    """Each kind of model, and a call of it."""
    image = {"image": np.ones((64, 3, 16, 16), np.float32)}
    return {
        "session": (windrow.Session(classifier), lambda it: it.run(["scores"], image)),
        "bytes": (windrow.Session(classifier.read_bytes()), lambda it: it.run(["label"], image)),
        "encoder": (windrow.Encoder(encoder[0]), lambda it: it.embed(["1 2"])),
        "linear": (windrow.Linear(np.eye(64), np.ones(64)), lambda it: it(np.tri(64))),
        "model": (
            windrow.Model(language_models / "talker"),
            lambda it: list(it.generate("Hi", max_tokens=5, seed=0)),
        ),
    }


def test_pickles(models):
    for model, call in models.values():
        assert_array_equal(call(pickle.loads(pickle.dumps(model))), call(model))
        with pytest.raises(ValueError, match="its format has version 2"):
            model.__setstate__({**model.__getstate__(), "version": 2})


def test_a_pickle_outlasts_the_working_directory(language_models, monkeypatch, tmp_path):
    monkeypatch.chdir(language_models)
    pickled = pickle.dumps(windrow.Model("talker"))
    monkeypatch.chdir(tmp_path)
    assert pickle.loads(pickled).context_len == 2048


def test_calls_release_the_gil(models):
    image, session = np.ones((256, 256), np.uint8), models["session"][0]
    feed, rows = {"image": np.ones((1, 3, 16, 16), np.float32)}, np.ones((8, 64), np.float32)
    calls = [
        lambda: session.run(None, feed),
        lambda: models["linear"][0](rows),
        lambda: models["encoder"][0].embed(["1"]),
        lambda: windrow.vision.box3x3(image),
        lambda: windrow.vision.histogram(image),
        lambda: next(generation, None),
    ]
    generation = models["model"][0].generate("Hi", max_tokens=2000, temperature=0)
    ticks, stop = [], threading.Event()

    def tick():
        while not stop.wait(1e-4):
            ticks.append(None)

    # With such an interval, the other thread only runs when this one lets go.
    interval, ticker = sys.getswitchinterval(), threading.Thread(target=tick)
    sys.setswitchinterval(1000)
    ticker.start()
    try:
        for call in calls:
            call()
            seen, deadline = len(ticks), time.monotonic() + 10
            while len(ticks) == seen and time.monotonic() < deadline:
                call()
            assert len(ticks) > seen
    finally:
        stop.set()
        ticker.join()
        sys.setswitchinterval(interval)


@posix
def test_ctrl_c_interrupts_the_reading_of_a_prompt(run_script, language_models):
    code = """
        import signal, sys, windrow
        model = windrow.Model(sys.argv[1], threads=1)
        options = {"max_tokens": 4, "temperature": 0}
        generation = model.generate("ab" * 1000, **options)
        # A timer of processor time waits for a tick, by when the prompt may have been read.
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        try:
            signal.setitimer(signal.ITIMER_REAL, 1e-3)
            list(generation)
        except KeyboardInterrupt:
            print(generation.generated_tokens)
            print(list(generation) == list(model.generate("ab" * 1000, **options)))
    """
    assert run_script(code, language_models / "talker").split() == ["0", "True"]


@posix
def test_forked_workers_run_on_threads_of_their_own(run_script, classifier, language_models):
    code = """
        import gc, os, signal, sys, threading
        import numpy as np, windrow
        windrow.set_threads(2)
        session, model = windrow.Session(sys.argv[1]), windrow.Model(sys.argv[2])
        image, stop = np.ones((512, 512), np.uint8), threading.Event()

        def work(batch):
            scores = session.run(None, {"image": np.ones((batch, 3, 16, 16), np.float32)})[0]
            text = "".join(model.generate("Hi", max_tokens=2, seed=0))
            return scores[0].argmax(), text, windrow.vision.box3x3(image).sum()

        def keep_tracing():
            batch = 1
            while not stop.is_set():
                batch = batch % 300 + 1
                session.run(None, {"image": np.ones((batch, 3, 16, 16), np.float32)})

        expected, busy = work(1), threading.Thread(target=keep_tracing)
        busy.start()
        for batch in range(301, 313):
            if not (child := os.fork()):
                signal.alarm(30)
                same = work(batch) == expected
                del session, model
                gc.collect()
                has_pool = sys.platform != "linux" or len(os.listdir("/proc/self/task")) >= 2
                os._exit(0 if same and has_pool else 1)
            print(os.waitpid(child, 0)[1])
        stop.set()
        busy.join()
        assert work(2) == expected
    """
    assert run_script(code, classifier, language_models / "talker").split() == ["0"] * 12


def test_threads():
    before = windrow.get_threads()
    windrow.set_threads(3)
    assert windrow.get_threads() == 3
    with pytest.raises(ValueError, match="from 1 to 1024"):
        windrow.set_threads(5000)
    windrow.set_threads(None)
    assert windrow.get_threads() == before


def test_only_numpy_is_imported(run_script):
    code = """
        import sys, numpy
        before = set(sys.modules)
        import windrow
        print(*{name.partition(".")[0] for name in set(sys.modules) - before})
    """
    assert set(run_script(code).split()) - sys.stdlib_module_names <= {"numpy", "windrow"}


def test_the_stub_describes_the_native_module(tmp_path):
    command = [sys.executable, "-m", "mypy.stubtest", "windrow._native"]
    subprocess.run(command, check=True, cwd=tmp_path)


def test_the_command(language_models, models):
    def run(*arguments):
        return subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, check=False)

    assert run("--version").stdout.split() == ["windrow", windrow.__version__]
    text = "".join(models["model"][0].generate("Hi", max_tokens=9, seed=3))
    done = run("generate", language_models / "talker", "Hi", "--max-tokens=9", "--seed=3")
    assert (done.returncode, done.stdout) == (0, text + "\n")
    assert [run("generate", "./absent", "Hi").returncode, run("nonsense").returncode] == [1, 2]


@posix
def test_ctrl_c_ends_the_command(language_models):
    def restore():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "preexec_fn": restore}
    with subprocess.Popen([*COMMAND, "chat", language_models / "talker"], **pipes) as chat:
        assert b"threads" in chat.stderr.readline()
        chat.send_signal(signal.SIGINT)
        assert chat.wait(30) == -signal.SIGINT
