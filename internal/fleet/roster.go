package fleet

import (
	"slices"

	"github.com/regent/regent/internal/fleet/protocol"
)

// rosterRevision is one version of the roster, as the active has published it.
// It is never changed. A standby has the zero value, which tells the nodes nothing.
type rosterRevision struct {
	roster  protocol.Roster
	digest  protocol.Digest
	encoded []byte
	// changes lead here from each earlier revision for which they fit a notice.
	changes map[protocol.Digest][]protocol.Entry
}

// next returns the revision with that roster, which is e if nothing differs.
func (e *rosterRevision) next(roster protocol.Roster) *rosterRevision {
	digest := roster.Digest()
	if digest == e.digest {
		return e
	}
	next := &rosterRevision{roster, digest, roster.Encode(), make(map[protocol.Digest][]protocol.Entry)}
	step := e.roster.ChangesTo(roster)
	if e.digest == 0 || !protocol.FitsNotice(step) {
		return next
	}
	for from, earlier := range e.changes {
		if all := slices.Concat(earlier, step); from != digest && protocol.FitsNotice(all) {
			next.changes[from] = all
		}
	}
	next.changes[e.digest] = step
	return next
}
