package sim

import (
	"time"

	"github.com/regent/regent/election"
)

const (
	maxMembers = 6
	latency    = 100 * time.Microsecond
)

// A network carries heartbeats, and the probes of the address check.
type network struct {
	cut [maxMembers][maxMembers]bool // from, to
	// split makes a cut stop probes too. Without it a cut is a firewall.
	split bool

	loss, duplication, lateness float64
	latest                      time.Duration
}

// carry calls arrive with the delay of each copy of a datagram that gets through.
func (w *World) carry(from *box, arrive func(to *box, delay time.Duration)) {
	n := &w.network
	for _, to := range w.boxes {
		if to == from || n.cut[from.index][to.index] || w.chance(n.loss) {
			continue
		}
		for again := true; again; again = w.chance(n.duplication) {
			delay := latency
			if w.chance(n.lateness) {
				delay += w.upTo(n.latest)
			}
			arrive(to, delay)
		}
	}
}

func (w *World) broadcast(from *box, beat *election.Beat) {
	w.checkRate(from)
	w.carry(from, func(to *box, delay time.Duration) { w.agenda.push(event{at: w.now + delay, box: to, beat: beat}) })
}

// reaches reports whether a probe from one box would be answered by another.
func (w *World) reaches(from, to *box) bool {
	n := &w.network
	return !n.split || !n.cut[from.index][to.index] && !n.cut[to.index][from.index]
}

func (w *World) cut(from, to *box) {
	w.network.cut[from.index][to.index] = true
	w.oracle.blind = w.oracle.blind || w.network.split
	w.say(from, "* cannot reach %s", to.Name)
}
