"""Fit a Lindbladian, with error bars, to a table of counts.

The table has the columns time,prep,basis,outcome,count. Without times, one channel is fitted.
"""

import argparse
import os
import warnings
from typing import Any

import superops as so
from superops.cli import output
from superops.extras import require


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="the counts, as a CSV file")
    add("--readout", type=readout, metavar="R", help="fit, or the errors P(1|0),P(0|1) of each bit")
    add("--max-frequency", type=float, metavar="W", help="the angular frequency to search up to")
    add("--plot", metavar="FILE", help="draw the fit over its data, as .png, .pdf or .svg")
    add("--progress", action="store_true", help="show a bar")
    output.add_arguments(parser, "the fitted Lindbladian or channel")


def readout(text: str) -> str | float | list[float]:
    """Read fit, 0.02 or 0.01,0.03. Argparse shows this function's name if it cannot."""
    if text == "fit":
        return text
    return [float(part) for part in text.split(",")] if "," in text else float(text)


def run(args: argparse.Namespace) -> None:
    output.check(args)
    if args.plot is not None:
        _check_picture(args.plot, args.force)
        if args.output is not None and os.path.abspath(args.output) == os.path.abspath(args.plot):
            raise so.DataError(f"-o and --plot both name {args.plot}. Give each its own file.")
    fit = _fitted(so.Counts.read(args.file), args)
    written = [path for path in (args.output, args.plot) if path is not None]
    try:
        if args.output is not None:
            so.save(fit.channel if isinstance(fit, so.ChannelFit) else fit.lindbladian, args.output)
        if args.plot is not None:
            _draw(fit, args.plot)
    finally:
        print(fit.summary())
    if isinstance(fit, so.ChannelFit):
        print(f"\n{fit.channel.to_ptm()}")
    if written:
        print(f"\nSaved to {' and '.join(written)}")


def _fitted(counts: so.Counts, args: argparse.Namespace) -> so.ChannelFit | so.LindbladianFit:
    if counts.times is None:
        if args.readout == "fit" or args.max_frequency is not None:
            raise so.DataError(
                f"--readout fit and --max-frequency need times, and {args.file} has none."
            )
        return so.fit_channel(counts, readout=args.readout)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", so.SuperopsWarning)  # the summary says the same
        return so.fit_lindbladian(
            counts, readout=args.readout, max_frequency=args.max_frequency, progress=args.progress
        )


def _draw(fit: so.ChannelFit | so.LindbladianFit, path: str) -> None:
    drawn: Any = (
        so.plot.hinton(fit.channel.to_ptm()) if isinstance(fit, so.ChannelFit) else so.plot.fit(fit)
    )
    drawn.figure.savefig(path, dpi=150, bbox_inches="tight")


def _check_picture(path: str, force: bool) -> None:
    output.check_writable(path, force)
    require("matplotlib", "plot").use("Agg")
    if os.path.splitext(path)[1].lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps"):
        raise so.DataError(f"--plot must end in .png, .pdf, .svg, .jpg or .eps, unlike {path}.")
