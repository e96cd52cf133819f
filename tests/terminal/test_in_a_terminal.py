"""The command in a pseudo-terminal, with real keys and signals."""

import re
import signal
import termios
import time

import pytest

import devsio as ds
from tests.terminal import capture
from tests.terminal.helpers import ESCAPES, MODELS, PATIENCE, ROOT, Terminal, squeezed

ENTER, LEAVE, CTRL_C = "\x1b[?1049h", "\x1b[?1049l", "\x03"


def after_dashboard(terminal):
    assert terminal.output.count(ENTER) == terminal.output.count(LEAVE) == 1
    assert termios.tcgetattr(terminal.master) == terminal.settings_before
    return terminal.output.split(LEAVE)[1]


@pytest.mark.parametrize("variables", [{"NO_COLOR": "1"}, {"TERM": "dumb"}])
def test_no_colour(variables):
    with Terminal("run", f"{MODELS}:divider", **variables) as terminal:
        assert terminal.wait() == 1
    assert "internal" in terminal.output and "error: " in terminal.output
    assert "\x1b" not in terminal.output


def test_ctrl_c_gives_the_summary_so_far_and_a_whole_file(tmp_path):
    with Terminal("run", MODELS, "--trace", tmp_path / "t.jsonl") as terminal:
        terminal.expect("done 20 ")
        terminal.type(CTRL_C)
        assert terminal.wait() == 130
    time = terminal.expect(r"shop was interrupted at t=(\d+)")[1]
    trace = ds.read_trace(tmp_path / "t.jsonl")
    assert (trace.ending, trace.end_time) == ("interrupted", int(time))
    assert "Traceback" not in terminal.output


def test_progress_bar_then_sigterm():
    with Terminal("run", f"{MODELS}:dice", "--until", "1e12", "-q") as terminal:
        terminal.expect(r"of 1,000,000,000,000 .*0%.* left")
        terminal.process.send_signal(signal.SIGTERM)
        assert terminal.wait() == 143
    assert squeezed(terminal.output.split("\x1b[K")[-1].lstrip())[0].startswith("● dice was interr")


@pytest.mark.parametrize("pace", [(), ("--realtime", 50, "--on-late", "catch_up")])
def test_dashboard_shows_pauses_and_quits(pace):
    with Terminal("run", MODELS, "--live", *pace) as terminal:
        terminal.expect(r"till +sleeps 2 +[\d,]+ in jobs")
        terminal.expect(r"till\.queue +\d+  ▁[▁-█]*█")
        terminal.expect(r"till\.mood +'rushed'")
        terminal.expect(r"door\.out +→ \d+")
        assert ("lateness" in terminal.output) == bool(pace)
        terminal.type(" ")
        held = [terminal.expect(r"(?s)paused.*?([\d,]+) transitions")[1] for _ in range(3)]
        assert held[1] == held[2]
        terminal.type(" ")
        terminal.expect(rf"seed \d+\r\n.*\n(?!{held[2]} )[\d,]+ transitions")
        terminal.type("q")
        assert terminal.wait() == 0
        assert "was stopped at" in after_dashboard(terminal)


def test_dashboard_scrolls_follows_the_window_and_ends_on_ctrl_c():
    with Terminal("run", f"{MODELS}:crowd", "--live", "--realtime", lines=20) as terminal:
        terminal.expect("200 atomic models, not all in view")
        terminal.type("\x1b[6~" * 50)
        terminal.expect("└─ m199 ")
        terminal.resize(40, 10)
        terminal.expect(r"(?s)── models ─{29}\r.*── models ─{29}\r.*── models")
        frame = ESCAPES.sub("", terminal.output.split("\x1b[H")[-2]).splitlines()
        assert len(frame) <= 10 and max(map(len, frame)) < 40
        terminal.type(CTRL_C)
        assert terminal.wait() == 130
        assert "was interrupted at" in after_dashboard(terminal)


def test_what_models_print_under_the_dashboard_is_not_lost():
    with Terminal("run", f"{MODELS}:chatty", "--live", "--realtime", 20, "--until", 10) as terminal:
        assert terminal.wait() == 0
        kept = terminal.output.split(ENTER)[0] + after_dashboard(terminal)
        assert re.findall(r"(?m)^hello (\d+)", kept) == [str(n) for n in range(11)]


def test_an_error_is_printed_after_the_dashboard_has_closed():
    with Terminal("run", f"{MODELS}:divider", "--live", "--realtime", 10) as terminal:
        assert terminal.wait() == 1
        assert "ZeroDivisionError" in after_dashboard(terminal)


def test_a_keyboard_device_keeps_the_keys():
    device = "keyboard:?to_port=q=command&stop_key=x"
    with Terminal(
        "run", ROOT / "examples/traffic_light.py", "--live", "--device", device
    ) as terminal:
        terminal.expect("keyboard: up")
        terminal.type("q")
        terminal.expect("command +← 'q'")
        terminal.type("x")
        assert terminal.wait() == 0
        after_dashboard(terminal)


@pytest.mark.parametrize("display", [(), ("--live",)])
def test_a_real_time_run_goes_on_while_nobody_reads_the_terminal(tmp_path, display):
    # With no tolerance, warnings are written too. The closing line is written as the run ends.
    file = tmp_path / "t.jsonl"
    pace = ("--realtime", 2000, "--tolerance", 0, "--until", 2000)
    with Terminal("run", MODELS, *pace, "--trace", file, *display, lines=200) as terminal:
        terminal.expect("door")
        terminal.type("\x13")  # Ctrl-S
        deadline = time.monotonic() + PATIENCE
        while not re.search(r'"time": ?"?2000\b', file.read_text()):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        terminal.type("\x11")
        assert terminal.wait() == 0
    assert display or terminal.output.count("→ out") == 2000


def test_stepper_completes_names_and_ctrl_c_only_stops_the_move():
    with Terminal("step", MODELS) as terminal:
        terminal.expect(r"\(t=0\) ")
        terminal.type("\n")
        terminal.expect(r"\(t=1\) ")
        terminal.type("sta\t doo\t\n")
        terminal.expect(r"period += 1")
        terminal.type("break if now > 50 and print('under way')\ncontinue\n")
        terminal.expect(r"(?m)^under way")
        terminal.type(CTRL_C)
        terminal.expect(r"(?s)Interrupted\..*\(t=\d+\) ")
        terminal.type("print till.served == (now - 1) // 2\n")
        terminal.expect("True")
        terminal.type("quit\n")
        assert terminal.wait() == 0


def test_the_picture_in_the_readme_is_what_the_command_prints():
    def words(svg):
        text = " ".join(re.findall(r">([^<>]+)</text>", svg)).replace("&#160;", " ")
        return re.sub(r"in [\d.]+ m?s", "", " ".join(text.split()))

    fresh = capture.capture()
    assert "blinking" in fresh and len(set(re.findall(r"fill: #\w+", fresh))) > 4
    saved = (ROOT / "docs" / "terminal.svg").read_text(encoding="utf-8")
    assert words(fresh) == words(saved), "run: python -m tests.terminal.capture"


def test_dashboard_follows_models_that_come_and_go():
    with Terminal("run", f"{MODELS}:agency", "--live", "--realtime", 50) as terminal:
        terminal.expect(r"─ temp\d\d+ +sleeps 3")
        terminal.expect(r"temp\d\d+\.age +[0-3]")
        terminal.type("q")
        assert terminal.wait() == 0


def test_ctrl_c_reaches_a_model_that_never_waits():
    with Terminal("run", f"{MODELS}:stuck", "--live") as terminal:
        terminal.expect("q quit")
        terminal.type(CTRL_C)
        assert terminal.wait() == 130
        assert "tidied up" in after_dashboard(terminal)
