"""Stores the latest proposal, and applies one of its patterns."""

import msgspec

from meshcast.errors import MeshcastError
from meshcast.models.retune.proposal import Proposal
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import event_rules_in_force, push_pattern, retune_folder
from meshcast.workspace.storage.files import write_text

_PROPOSAL_FILE = "proposal.json"


def store_proposal(workspace: WorkspaceDir, proposal: Proposal) -> None:
    """Store the proposal in place of the last one."""
    retune_folder(workspace).mkdir(parents=True, exist_ok=True)
    write_text(retune_folder(workspace) / _PROPOSAL_FILE, msgspec.json.encode(proposal).decode())


def stored_proposal(workspace: WorkspaceDir) -> Proposal | None:
    """The stored proposal, or None if there is none."""
    path = retune_folder(workspace) / _PROPOSAL_FILE
    try:
        return msgspec.json.decode(path.read_bytes(), type=Proposal)
    except FileNotFoundError:
        return None
    except msgspec.DecodeError:
        raise MeshcastError(f"{path} is damaged. Run `meshcast retune` again.") from None


def needs_new_search(workspace: WorkspaceDir, proposal: Proposal) -> bool:
    """Whether it proposes nothing, or the event rules have changed since it was made."""
    return not proposal.proposes_change or proposal.in_force != event_rules_in_force(workspace)


def apply_pattern(workspace: WorkspaceDir, proposal: Proposal, number: int | None = None) -> int:
    """Put a pattern in force, by default the best. Returns its number, or 0 for no change."""
    number = proposal.best if number is None else number
    if not 0 <= number < len(proposal.patterns):
        raise MeshcastError(
            f"There is no pattern {number}; the proposal has 0 to {len(proposal.patterns) - 1}."
        )
    event_rules = proposal.event_rules(number)
    if number == 0 or not event_rules:
        return 0
    if proposal.in_force != event_rules_in_force(workspace):
        raise MeshcastError(
            "The features have changed since this proposal was made. Run `meshcast retune` again, "
            "or take back the last pattern with `meshcast retune --undo`."
        )
    push_pattern(workspace, event_rules)
    return number
