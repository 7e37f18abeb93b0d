"""`check`, `backup` and `restore`."""

from argparse import Namespace
from zoneinfo import ZoneInfo

from meshcast.cli.output.terminal import say
from meshcast.errors import MeshcastError, listing
from meshcast.recovery.backup import back_up
from meshcast.recovery.check import check, repair
from meshcast.recovery.restore import restore
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.secrets import SECRETS_FILE, TYPED_PREFIX
from meshcast.workspace.storage.damage import SETTINGS_FILE


def run_check(args: Namespace) -> None:
    if args.accept_settings:
        workspace = WorkspaceDir(args.workspace, quiet=True)
        if workspace.clock_changes():
            workspace.accept_clock()
            say("The new time zone and step are kept. Run `meshcast train`.")
    report = repair(args.workspace) if args.repair else check(args.workspace)
    for line in (*report.repairs, *report.problems):
        say(line)
    for warning in report.warnings:
        say(f"Warning: {warning}")
    if not report.is_whole:
        raise MeshcastError(f"The workspace {args.workspace.resolve()} is damaged.")
    say("The workspace is whole now." if report.repairs else "The workspace is whole.")


def run_backup(args: Namespace) -> None:
    backup = back_up(WorkspaceDir(args.workspace), args.out, with_secrets=args.with_secrets)
    say(f"Wrote {backup.files:,} files to {args.out} ({backup.size_bytes / 2**20:,.1f} MiB).")
    if backup.left_out:
        say(f"Not in it: {listing(backup.left_out)}.")


def run_restore(args: Namespace) -> None:
    manifest = restore(args.file, args.workspace)
    taken = manifest.created.astimezone(ZoneInfo(WorkspaceDir(args.workspace).settings.timezone))
    say(
        f"Restored {len(manifest.files):,} files to {args.workspace}, as they were at "
        f"{taken:%Y-%m-%d %H:%M}."
    )
    settings = (args.workspace / SETTINGS_FILE).read_text(encoding="utf-8-sig")
    if TYPED_PREFIX in settings and SECRETS_FILE not in manifest.files:
        say("Typed secrets are not in this backup. Enter them again on the settings pages.")
    if "tokens.json" in manifest.files:
        say("A token that was revoked since then is valid here: see `meshcast token list`.")
