package election

import (
	"fmt"
	"time"
)

// The address check passes after so many probes in a row go unanswered. Once a
// silent peer has answered, a brief loss must not pass for its death.
const (
	probesAtFirst     = 3
	probesAfterAnswer = 8
)

// The addressCheck asks the service network whether anyone still has the
// virtual addresses. It is quick while the answer can speed a failover, and
// slow otherwise: a switch that inspects ARP shuts a port at 15 packets a second.
type addressCheck struct {
	*env
	probedAt   moment
	pending    bool // the last probe may still be answered
	unanswered int  // probes in a row
	replied    bool // the last probe was answered

	hurried time.Duration // the gap between probes while the active's kernel is silent

	heldSince moment // when somebody first answered while no active was heard
	holder    Holder
}

// A Holder is who answered the address check.
type Holder struct {
	MAC  string
	Peer string // the supervisor that has reported that MAC as its own, if one has
}

func newAddressCheck(e *env) addressCheck {
	return addressCheck{env: e, probedAt: never, heldSince: never}
}

func (a *addressCheck) reset() { *a = newAddressCheck(a.env) }

// hurry has the probes follow each other sooner, until one is answered.
func (a *addressCheck) hurry(gap time.Duration) { a.hurried = gap }

func (a *addressCheck) gap() time.Duration {
	if a.hurried > 0 {
		return min(a.hurried, a.cfg.probeGap())
	}
	return a.cfg.probeGap()
}

// startOver forgets the unanswered probes, whose answers may not have been read.
func (a *addressCheck) startOver() { a.pending, a.unanswered = false, 0 }

// onAnswer takes an answer. One from an active that is still heard is no news.
func (a *addressCheck) onAnswer(by Holder, activeHeard bool) {
	a.startOver()
	if a.replied, a.holder, a.hurried = true, by, 0; !activeHeard {
		a.heldSince = a.since(a.heldSince, true)
	}
}

// run probes if that is due, and returns what keeps the check from passing.
func (a *addressCheck) run() Obstacle {
	if a.now > a.probedAt+a.pause()+a.cfg.probeLapse() {
		a.startOver()
	}
	if a.pending && a.reached(a.probedAt+a.gap()) {
		a.pending, a.unanswered = false, a.unanswered+1
	}
	if !a.pending && a.reached(a.probedAt+a.pause()) {
		a.probedAt, a.pending, a.replied = a.now, true, false
		a.do(Effect{Action: Probe})
		a.wakeAt(a.now + a.gap())
	}
	return a.verdict()
}

func (a *addressCheck) verdict() Obstacle {
	switch {
	case a.heldSince != never && a.unanswered < probesAfterAnswer:
		return Answered
	case a.unanswered < probesAtFirst:
		return Checking
	}
	return NoObstacle
}

// pause returns the time from the last probe to the next.
func (a *addressCheck) pause() time.Duration {
	gap, lasting := a.gap(), a.heldSince != never && a.now > a.heldSince+addressExpiry
	switch {
	case a.replied && lasting:
		return max(gap, probeRestLong)
	case a.replied, a.verdict() == NoObstacle:
		return max(gap, probeRest)
	}
	return gap
}

// heldByStranger words the obstacle Answered for a member that has never heard an
// active. The likely holder is then the program that regent is to replace.
const heldByStranger = "the virtual address is still answered%s, so another program holds it, such as keepalived; stop that program. " +
	"If it is a supervisor's agent instead, mend the heartbeat paths, and if a router proxies the address, list it in takeover.ignore_macs"

// explain returns the obstacle Answered with the holder's MAC, if that is known.
func (a *addressCheck) explain(seenActive bool) string {
	switch h := a.holder; {
	case !seenActive && h.MAC != "":
		return fmt.Sprintf(heldByStranger, ", from "+h.MAC)
	case h.MAC == "":
		return Answered.String()
	case h.Peer != "":
		return "the virtual address is still answered, so its holder is alive (" + h.Peer + ", at " + h.MAC + "); look for a firewall on the heartbeat paths"
	default:
		return "the virtual address is still answered, from " + h.MAC + ", which no supervisor has reported as its own; " +
			"if that is a router that proxies the address, list it in takeover.ignore_macs, and if it is a supervisor, mend the heartbeat paths"
	}
}
