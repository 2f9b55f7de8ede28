"""Whatever a visitor did before, Explore shows what a fresh server shows for the same link."""

import asyncio
import random

import pytest

from tests.explore_visit import Visit, assert_same_picture
from twistlab.app.components.own_file.controls import FileControls
from twistlab.app.components.widgets.controls import Slider
from twistlab.app.components.widgets.fields import Select, Switch
from twistlab.app.components.widgets.method_picker import MethodPicker
from twistlab.app.components.widgets.sheet import Sheet
from twistlab.app.workspace.parameter_text import format_value

FIVE_SLIDERS = ("α", "σ_x", "σ_y", "Iterations L", "Particles N")
#: Small, so that a picture is quick, and few, so that a walk often meets its own cache.
SIZES = {
    "Length T": (10, 25),
    "Particles N": (16, 64, 128),
    "Training N": (None, None, 48),
    "Replicates": (2, 3, 9),
    "Iterations L": range(8),
    "d": (1, 4),
    "season": (0, 4),
}


def is_refused(visit):
    return visit.scoreboard.status in ("Stopped", "No data yet")


async def check(visit, story):
    await visit.finished()
    assert "computation failed" not in visit.message, story
    fresh = await Visit(visit.link).finished()
    story = f"{story}, at ?{visit.link}"
    if is_refused(fresh):  # the last good picture stays behind the message
        assert is_refused(visit) and visit.message == fresh.message, story
    else:
        assert_same_picture(visit.picture(), fresh.picture(), story)


def new_value(control, rng):
    if isinstance(control, Switch):
        return not control.value
    if isinstance(control, Select):
        return rng.choice(list(control._by_label().values()))
    if isinstance(control, MethodPicker):
        name = rng.choice(list(control.colours))
        if isinstance(control.value, str):
            return name
        return [each for each in control.colours if (each in control.value) != (each == name)] or [
            name
        ]
    if control.label in SIZES:
        return rng.choice(SIZES[control.label])
    value = control.start + rng.choice([0, 0.2, 0.5, 1]) * (control.end - control.start)
    return round(value) if control.step == 1 else value


def work(control, rng):
    """A slider gets text, as from a browser, so that it refuses what is out of its bounds."""
    value = new_value(control, rng)
    if isinstance(control, Slider):
        control.text = format_value(value)
    else:
        control.value = value
    return f"{getattr(control, 'label', 'methods')} = {value}"


async def move(visit, rng):
    """Work one control, and say which. L is a favourite, since its runs go on from the cache."""
    kind = rng.choices(
        ["any", "L", "drag", "pin", "range", "guide", "sweep"], [14, 4, 2, 1, 1, 3, 1]
    )[0]
    if kind == "guide" and "equal time" not in visit.guide.step + visit.link:  # which is timed
        pressed = rng.choice([*visit.guide.pictures, *["step"] * ("Sweep" not in visit.guide.step)])
        visit.guide._handle_msg(pressed)
        return pressed
    if kind == "sweep":
        settings = visit.control("Iterations L").on_sweep.func.__self__._settings
        settings.sweep = "" if settings.sweep else rng.choice(["L=1,2", "N=16,64 L=2,4"])
        return f"sweep {settings.sweep}"
    if kind == "pin" or (visit.scoreboard.pinned and rng.random() < 0.5):
        visit.scoreboard._handle_msg("pin")
        return "pin"
    if kind == "range":
        return enter(visit, rng.choice(["start=3", "start=", "end=9", "gaps=2,5", "gaps="]))
    controls = visit.controls()
    control = visit.control("Iterations L") if kind == "L" else rng.choice(controls)
    if kind == "drag":
        control = rng.choice([each for each in controls if getattr(each, "live", False)])
        visit.pacer.dragging = True
        work(control, rng)
        await pause(rng)
    done = work(control, rng)
    visit.pacer.dragging = False
    if getattr(control, "label", "") == "Data":
        enter(visit, "end=25")  # some examples are long
    return done


def enter(visit, entry):
    """Type into From, To or Gaps."""
    owners = (sheet._act.__self__ for sheet in visit.parts(Sheet))
    next(each for each in owners if isinstance(each, FileControls)).act("enter", entry)
    return entry


async def pause(rng):
    """For long enough that a picture is begun, but often not for it to be finished."""
    for _ in range(rng.randrange(40)):
        await asyncio.sleep(0)


async def walk(seed, steps, query=""):
    rng, story = random.Random(seed), []
    visit = await Visit(query).finished()
    for label in "Iterations L", "Replicates", "Particles N", "Length T":
        story.append(work(visit.control(label), rng))
        await check(visit, story)
    for _ in range(steps):
        story.append(await move(visit, rng))
        if rng.random() < 0.25:
            await pause(rng)
            story.append(await move(visit, rng))
        await check(visit, story)


def test_raising_l_after_a_run_has_diverged_gives_the_fresh_picture():
    async def raise_l():
        visit = await Visit("replicates=2&methods=backward&twist=backward").finished()
        assert visit.scoreboard.rows[0]["status"] == "2 of 2 diverged"
        visit.control("Iterations L").value = 5
        await check(visit, "L = 5")
        visit.control("Iteration").value = 5
        await check(visit, "the twist of iteration 5")

    asyncio.run(raise_l())


def test_a_short_walk_over_the_controls():
    asyncio.run(walk(0, 8, "T=25&N=64&replicates=3"))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 3])
def test_a_long_walk_from_the_opening_page(seed):
    asyncio.run(walk(seed, 50))


@pytest.mark.slow
def test_the_five_sliders_rerun_the_opening_page_from_end_to_end():
    async def slide():
        visit = await Visit().finished()
        visit.control("Iterations L").value = 5
        await check(visit, "L = 5")
        visit.control("Replicates").value = 2
        for label in reversed(FIVE_SLIDERS):
            slider, estimates = visit.control(label), set()
            for value in slider.start, slider.end, slider.value:
                slider.value = value
                await visit.finished()
                assert (visit.message, visit.scoreboard.status) == ("", "2 replicates"), label
                estimates.add(visit.scoreboard.rows[1]["log_z"])
            assert len(estimates) == 3, label

    asyncio.run(slide())
