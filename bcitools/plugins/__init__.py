"""What a plug-in subclasses. See docs/extending.md.

Whatever has a `fit` of its own is taken to see labels, and so is refitted in every fold without having to say so.
"""

from dataclasses import dataclass
from typing import ClassVar

from bcitools import classifiers, features
from bcitools.core import step
from bcitools.core.serial import plain
from bcitools.core.streams import Epochs, Learned, Stream
from bcitools.core.words import settings


@dataclass(frozen=True)
class Feature(features.Feature):
    plugs_in_as: ClassVar = "feature"
    tied_to_length = True

    def __init_subclass__(cls) -> None:
        cls.supervised = cls.fit is not features.Feature.fit

    def columns(self, epochs: Epochs, window: slice, learned: Learned) -> list[str]:
        width = self.transform(epochs.subset(slice(2)), window, learned).shape[1]
        return [f"{self.name} {i + 1}" for i in range(width)]


@dataclass(frozen=True)
class Classifier(classifiers.Classifier):
    plugs_in_as: ClassVar = "classifier"


@dataclass(frozen=True)
class Step(step.Step):
    """From epochs to epochs."""

    plugs_in_as: ClassVar = "step"
    takes: ClassVar[tuple[type[Stream], ...]] = (Epochs,)

    @property
    def supervised(self) -> bool:
        return type(self).fit is not step.Step.fit

    def commands(self, learned: Learned) -> list[list[str]]:
        return [[self.name, *settings(plain(self))]]
