"""The benchmark formats that `[agents.source]` reads."""

from crowdspec.hookspecs import hookimpl
from crowdspec.tables.source import FileFormat
from crowdspec.tables.sources.grubhub import Grubhub
from crowdspec.tables.sources.lilim import LiLim
from crowdspec.tables.sources.solomon import Solomon
from crowdspec.tables.sources.vrplib import Vrplib


@hookimpl
def crowdspec_file_formats() -> list[type[FileFormat]]:
    return [Solomon, Vrplib, LiLim, Grubhub]
