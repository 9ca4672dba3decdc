package agent

import (
	"cmp"
	"slices"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/role"
	"github.com/regent/regent/internal/role/hooks"
)

// restartNoticePatience is how long a restart waits for after_standby and
// on_fault. A parked role is running out meanwhile.
const restartNoticePatience = 2 * time.Second

// faults decides when on_fault runs: once each time that the box goes from fit
// to lead to unfit.
type faults struct {
	// measured is taken from the election's input, since losing the role clears
	// the very faults that only an active can find.
	measured string
	active   bool // the box was, as of that measurement
	// occupied says that another program still has the role on this box. The
	// hook might stop the service under it.
	occupied bool
	unfit    bool
	refusing bool // its last attempt to take the role failed
}

func (a *agent) noteMeasured(local election.Local) {
	a.faults.measured = cmp.Or(local.Failing, local.Unusable, local.FailedStart)
	a.faults.occupied = local.Occupied
	a.faults.active = a.published.where.Phase == election.Active
}

// reviewFaults follows each step of the election.
func (a *agent) reviewFaults() {
	if a.role == nil || a.config().Hooks.OnFault == nil || a.faults.occupied {
		return
	}
	reason := cmp.Or(a.faults.measured, a.lostLink())
	if reason != "" && !a.faults.unfit {
		a.runOnFault(reason)
	}
	a.faults.unfit = reason != ""
}

// lostLink words a group or an address's link that counts as down, or is "".
func (a *agent) lostLink() string {
	for _, g := range slices.Concat(a.machine.Groups(), a.machine.Links()) {
		switch {
		case g.Damped:
		case !a.machine.View().Features[election.InterfaceElection]:
			return ""
		default:
			return g.Name + " is down: " + cmp.Or(g.Detail, "it has flapped")
		}
	}
	return ""
}

// noteAttempt takes the outcome of an attempt to take the role. The election
// tries again and again, and only the first failure is news.
func (a *agent) noteAttempt(err error) {
	if err != nil && !a.faults.refusing && !a.faults.unfit && a.config().Hooks.OnFault != nil {
		a.runOnFault(err.Error())
		a.faults.unfit = true
	}
	a.faults.refusing = err != nil
}

func (a *agent) runOnFault(reason string) {
	s, as := a.machine.Standing(), hooks.Standby
	if a.faults.active {
		as = hooks.Active
	}
	a.role.Fault(as, role.Term{Epoch: s.Epoch, Active: s.Active, Reason: reason})
}

// awaitNotices lets the hooks that nobody else waits for finish before the agent ends.
func (a *agent) awaitNotices() {
	if a.role == nil {
		return
	}
	patience := a.config().Hooks.Timeout
	if a.restarting {
		patience = min(patience, restartNoticePatience)
	}
	a.role.AwaitNotices(patience)
}
