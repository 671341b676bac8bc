"""Flags that are given more than once, of which click would keep the last without a word."""

from collections import Counter

import click

from hs_ppl.errors import DataWarning, InputError, warn


def check_repeats(command: click.Command, parent: click.Context, arguments: list[str]) -> None:
    """Refuse an input file's flag that is given twice, and warn of any other."""
    context = click.Context(command, parent, resilient_parsing=True)
    given = Counter(command.make_parser(context).parse_args(list(arguments))[2])
    for option, count in given.items():
        if count == 1 or option.multiple or not isinstance(option, click.Option):
            continue
        flag = "/".join(option.opts + option.secondary_opts)
        if isinstance(option.type, click.Path) and option.type.file_okay:
            raise InputError(f"{flag} is given {count} times, and takes one file. Join the files into one.")
        if option.secondary_opts or not option.is_flag:
            message = f"{flag} is given {count} times, and only the last counts."
            warn(message, DataWarning)


def spread(flag: str, arguments: list[str]) -> list[str]:
    """Repeat a flag before each word that follows its value, as a shell's ``chr*.vcf.gz`` gives them."""
    spelt: list[str] = []
    for word in arguments:
        follows = spelt[-2:-1] == [flag] or (spelt and spelt[-1].startswith(f"{flag}="))
        spelt += [flag, word] if follows and not word.startswith("-") else [word]
    return spelt
