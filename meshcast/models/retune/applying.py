"""Keeps the latest proposal, and applies one of its patterns."""

import msgspec

from meshcast.errors import MeshcastError
from meshcast.models.retune.proposal import Proposal
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import markings_in_force, push_pattern, retune_folder
from meshcast.workspace.storage.files import write_text

_PROPOSAL = "proposal.json"


def keep(workspace: WorkspaceDir, proposal: Proposal) -> None:
    retune_folder(workspace).mkdir(parents=True, exist_ok=True)
    write_text(retune_folder(workspace) / _PROPOSAL, msgspec.json.encode(proposal).decode())


def kept_proposal(workspace: WorkspaceDir) -> Proposal | None:
    path = retune_folder(workspace) / _PROPOSAL
    try:
        return msgspec.json.decode(path.read_bytes(), type=Proposal)
    except FileNotFoundError:
        return None
    except msgspec.DecodeError:
        raise MeshcastError(f"{path} is damaged. Run `meshcast retune` again.") from None


def is_spent(workspace: WorkspaceDir, proposal: Proposal) -> bool:
    """Whether it has no best pattern left to apply, so that the search is to be run again."""
    return not proposal.proposes_change or proposal.in_force != markings_in_force(workspace)


def apply_pattern(workspace: WorkspaceDir, proposal: Proposal, number: int | None = None) -> int:
    """Returns the number of the pattern applied, by default the best; 0 if nothing changed."""
    number = proposal.best if number is None else number
    if not 0 <= number < len(proposal.patterns):
        raise MeshcastError(
            f"There is no pattern {number}; the proposal has 0 to {len(proposal.patterns) - 1}."
        )
    if number == 0 or not (markings := proposal.markings(number)):
        return 0
    if proposal.in_force != markings_in_force(workspace):
        raise MeshcastError(
            "The features have changed since this proposal was made. Run `meshcast retune` again, "
            "or take back the last pattern with `meshcast retune --undo`."
        )
    push_pattern(workspace, markings)
    return number
