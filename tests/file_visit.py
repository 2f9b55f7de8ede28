"""A visit to Diagnose or Inference, whose browser holds the visitor's files."""

import re
from html import unescape
from urllib.parse import parse_qsl

import numpy as np
import pandas as pd

from tests.explore_visit import Visit
from twistlab.app.components.own_file.intake import Intake, Upload
from twistlab.app.components.widgets.fields import Button, TextBox
from twistlab.app.components.widgets.sheet import Sheet
from twistlab.app.pages.diagnose import page as diagnose
from twistlab.app.pages.inference import page as inference
from twistlab.app.workspace.sources import DataFile

_BUTTON = re.compile(r'<button[^>]*data-action="(\w+)" data-argument="([^"]*)"[^>]*>([^<]*)<')


def yearly(level, seed, outlier=0.0, length=30):
    random = np.random.default_rng(seed)
    values = level * (1 + 0.01 * (random.normal(size=length) + random.normal(size=length).cumsum()))
    values[length // 2] *= 1 + outlier
    years = pd.Index(range(1990, 1990 + length), name="year")
    return pd.Series(values.round(3), years, name="flow").to_csv().encode()


class FileVisit(Visit):
    def __init__(self, query="", page="diagnose", store=None, memory=""):
        super().__init__(query, build={"diagnose": diagnose, "inference": inference}[page].build)
        self.name, self.store, self.downloads = page, dict(store or {}), []
        (self.intake,) = self.parts(Intake)
        self.pacer.notify = (notices := []).append
        self.notices = notices
        if memory:
            self.intake._act("recalled", memory)

    async def finished(self):
        await super().finished()
        if (held := self.store.get(self.intake.wanted)) is not None:
            self.intake._receive(Upload(held[0], len(held[1]), held[1], None))
            await super().finished()
        return self

    async def reloaded(self):
        return await FileVisit(self.link, self.name, self.store, self.intake.memory).finished()

    async def gone_to(self, page):
        return await FileVisit(self.pacer.work, page, self.store).finished()

    @property
    def keys(self):
        return dict(parse_qsl(self.link))

    def drop(self, name, content):
        self.store[DataFile(name, content).digest] = name, content
        self.intake._receive(Upload(name, len(content), content, 1))
        return self.finished()

    def buttons(self):
        found = ((sheet, _BUTTON.findall(sheet.html)) for sheet in self.parts(Sheet))
        return {unescape(b[2]): (sheet, b[0], unescape(b[1])) for sheet, own in found for b in own}

    def press(self, label):
        for part in self.parts(Sheet | Button):
            part.download = lambda *file: self.downloads.append(file)
        if label in self.buttons():
            sheet, action, argument = self.buttons()[label]
            sheet._act(action, argument)
        else:
            next(each for each in self.parts(Button) if each.label == label)._pressed()
        return self.finished()

    def enter(self, key, text):
        action = "forecast" if key == "steps" else "enter"
        sheet = next(
            s
            for s in self.parts(Sheet)
            if f'data-argument="{key}"' in s.html and "<input" in s.html
        )
        sheet._act(action, f"{key}={text}")
        return self.finished()

    def box(self, label):
        return next(each for each in self.parts(TextBox) if each.label == label)

    @property
    def words(self):
        return unescape(re.sub(r"<[^>]+>", " ", " ".join(s.html for s in self.parts(Sheet))))

    @property
    def findings(self):
        return re.findall(r"<h3>([^<]*)", " ".join(s.html for s in self.parts(Sheet)))

    @property
    def verdict(self):
        return re.findall(r"<h1>([^<]*)</h1>", " ".join(s.html for s in self.parts(Sheet)))[-1]
