package sim

import "github.com/regent/regent/election"

// The heartbeat paths of a pair. Heartbeats get through while either works.
const (
	directCable = iota
	switched
)

func (w *World) setDirectCable(up bool) {
	for _, b := range w.boxes {
		if len(b.local.Paths) > 0 && b.local.Paths[directCable].Up != up {
			b.setLink(&b.local.Paths[directCable], up)
			w.after(latency, b.observe)
		}
	}
}

// Ping implements [driver.Box]. A kernel answers whatever its agent does.
func (b *box) Ping(name string) {
	w, peer := b.w, b.w.box(name)
	b.pinged, b.ponged = 1<<directCable|1<<switched, 0 // as from a card that has yet to notice a lost carrier
	if w.noPing {
		return
	}
	for i, path := range b.local.Paths {
		if path.Up && !peer.off && w.reaches(b, peer) && !w.chance(w.network.loss) {
			b.ponged |= 1 << i
		}
	}
	b.seen.unanswered++
}

// Pinged implements [driver.Box].
func (b *box) Pinged() (left, answered election.Paths) {
	// An answer that follows three unanswered pings may come too late.
	if answered, b.ponged = b.ponged, 0; answered != 0 && b.seen.unanswered <= 3 {
		b.seen.unanswered = 0
	}
	return b.pinged, answered
}

// checkPatience holds that an active is given up before its timeout only after
// three pings that it could have answered.
func (w *World) checkPatience(b *box) {
	early := w.now < b.seen.activeHeard+w.cfg.Timeout*9/10 // clocks drift
	if early && w.holder() != nil && !w.cfg.Quorum && !w.oracle.forced && b.seen.unanswered < 3 {
		w.violate("%s takes a busy box for a dead one", b.Name)
	}
}
