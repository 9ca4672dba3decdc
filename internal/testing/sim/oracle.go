package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/regent/regent/election"
)

// The oracle knows what really happened, and holds the promises against it.
type oracle struct {
	violation error
	moves     int
	epoch     uint64 // the highest that was ever appointed
	epochs    [maxMembers]uint64
	vetoes    map[string]bool // acknowledged, without expiry, and never lifted

	// Each of these suspends the promise that the docs say it does.
	forced     bool // an operator has overridden the checks
	blind      bool // the address check has been cut off
	wiped      bool // a disk was lost
	forgetful  bool // a disk was lost, or had no record of an epoch in use
	unrecorded bool // one of a pair crashed before it had written its appointment
}

func (w *World) violate(format string, args ...any) {
	if w.oracle.violation == nil {
		w.oracle.violation = fmt.Errorf("at %.3f s: %s", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

func (w *World) checkTake(b *box, e election.Effect) {
	w.oracle.moves++
	if e.Action != election.Adopt {
		w.checkEpoch(b, e.Epoch)
	}
	if e.Action != election.Take {
		return
	}
	r := e.Record
	for _, other := range w.boxes {
		if other != b {
			w.checkOverlap(b, other, r)
		}
	}
	takeover := slices.Contains([]election.Trigger{election.TriggerStart, election.TriggerSilence, election.TriggerStepDown}, r.Trigger)
	if takeover && r.From != b.Name && b.machine.Settings().Vetoes.BlocksTakeover() {
		w.violate("the role moved under a veto: %s", r)
	}
}

func (w *World) checkOverlap(b, other *box, r election.Record) {
	o, theirs := &w.oracle, &other.role
	if theirs.releasing && theirs.offered && r.From == other.Name {
		w.violate("the handover overlaps: %s takes the role while %s still gives it up", b.Name, other.Name)
	}
	leased := w.cfg.Quorum && !theirs.unguarded
	checked := w.cfg.AddressCheck && !o.forced && !o.blind && theirs.since < b.role.claimed-w.cfg.Timeout
	if theirs.holds && (leased || checked) {
		w.violate("two holders: %s takes the addresses while %s has them", b.Name, other.Name)
	}
}

func (w *World) checkEpoch(b *box, epoch uint64) {
	o := &w.oracle
	switch {
	case o.forgetful:
	case epoch <= o.epochs[b.index]:
		w.violate("%s uses epoch %d after %d", b.Name, epoch, o.epochs[b.index])
	case w.cfg.Quorum && epoch <= o.epoch:
		w.violate("%s uses epoch %d after another used %d", b.Name, epoch, o.epoch)
	}
	o.epoch, o.epochs[b.index] = max(o.epoch, epoch), epoch
	for _, voter := range w.boxes {
		stalled := w.now <= voter.disk.stalledUntil+w.cfg.Timeout || voter.frozen
		o.forgetful = o.forgetful || stalled && voter.disk.memory.Reserved < epoch
	}
}

func (w *World) checkDrop(b *box, e election.Effect) {
	r := e.Record
	if r.To == "" || b.machine.Settings().Vetoes.Len() == 0 || r.Trigger == election.TriggerStop {
		return
	}
	ordered := r.Trigger == election.TriggerOperator && (w.oracle.forced || r.Criterion == election.Allowed)
	disallowed := slices.ContainsFunc(r.Candidates, func(c election.Candidate) bool { return c.Name == b.Name && !c.Allowed })
	if !ordered && !disallowed {
		w.violate("the role moved under a veto: %s", r)
	}
}

// maxBurst is the most beats that a member may send in a tenth of a second.
const maxBurst = 200

func (w *World) checkRate(b *box) {
	if w.now > b.burstSince+time.Second/10 {
		b.burst, b.burstSince = 0, w.now
	}
	if b.burst++; b.burst > maxBurst {
		w.violate("%s floods the network", b.Name)
	}
}

// rank is the first four criteria, worked out from the truth.
func (w *World) rank(b *box, v election.View) (rank []int) {
	flag := func(yes bool) int {
		if yes {
			return 1
		}
		return 0
	}
	up := 0
	for _, g := range b.local.Groups {
		up += flag(g.Up && v.Features[election.InterfaceElection])
	}
	rigged := b.machine.Settings().Rig().Node == b.Name
	rank = []int{flag(v.Supervisors[b.index].Allowed), flag(rigged), flag(b.local.Failing == ""), up}
	if v.Features[election.Preempt] {
		rank = append(rank, int(b.ID))
	}
	return rank
}

// unrest returns what keeps a healed cluster from being at rest, or "".
func (w *World) unrest() string {
	var holder *box
	for _, b := range w.boxes {
		switch {
		case b.machine == nil:
			return b.Name + " is not running"
		case b.role.holds && holder != nil:
			return holder.Name + " and " + b.Name + " both hold the addresses"
		case b.role.holds:
			holder = b
		}
	}
	if holder == nil {
		return "nobody is active"
	}
	v := holder.machine.View()
	for _, b := range w.boxes {
		switch s := b.machine.Standing(); {
		case s.Active != holder.Name || s.Epoch != v.Epoch || s.Digest != v.Digest:
			return b.Name + " disagrees with " + holder.Name
		case b.ID != 0 && slices.Compare(w.rank(b, v), w.rank(holder, v)) > 0:
			return b.Name + " is better than the active, " + holder.Name
		}
	}
	if v.Epoch < w.oracle.epoch && !w.oracle.forgetful && !w.oracle.unrecorded {
		return fmt.Sprintf("the active has epoch %d, but %d was used", v.Epoch, w.oracle.epoch)
	}
	return ""
}
