// Package sim runs the real election and its driver in a simulated world: clocks
// that drift, a network that loses and reorders, disks that stall or fill, links
// that vanish, starts and stops that are slow, hang or fail, and boxes that pause
// and die. All chance comes from one seed, so a run can be replayed.
package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/regent/regent/election"
)

// A World is a cluster and all that can happen to it.
type World struct {
	rand    *rand.Rand
	now     time.Duration
	agenda  agenda
	cfg     election.Config // all but Self
	groups  []string
	boxes   []*box
	network network
	oracle  oracle
	proxy   bool // a router answers the address check too
	noPing  bool // a firewall drops ping

	// slowest bounds how long a hook or a write takes.
	slowest time.Duration
	// transcript, if not nil, is told what happens.
	transcript io.Writer
}

func newWorld(seed uint64) *World {
	return &World{rand: rand.New(rand.NewPCG(seed, 0)), oracle: oracle{vetoes: map[string]bool{}}}
}

func (w *World) populate() {
	for i, member := range w.cfg.Members {
		w.boxes = append(w.boxes, newBox(w, i, member))
	}
	if w.cfg.ConfirmNodes {
		w.runNode()
	}
}

func (w *World) box(name string) *box {
	for _, b := range w.boxes {
		if b.Name == name {
			return b
		}
	}
	return nil
}

func (w *World) say(b *box, format string, args ...any) {
	if w.transcript != nil && w.oracle.violation == nil {
		fmt.Fprintf(w.transcript, "%8.3f %s: %s\n", w.now.Seconds(), b.Name, fmt.Sprintf(format, args...))
	}
}

// upTo returns a random length of time, more often short than long.
func (w *World) upTo(limit time.Duration) time.Duration {
	f := w.rand.Float64()
	return time.Duration(f * f * float64(limit))
}

func (w *World) chance(p float64) bool { return p > 0 && w.rand.Float64() < p }

func (w *World) after(d time.Duration, do func()) { w.agenda.push(event{at: w.now + d, do: do}) }

// maxInstant bounds the events of one instant, to catch a machine that spins.
const maxInstant = 10_000

// run lets time pass, and stops early at the first violation.
func (w *World) run(d time.Duration) {
	end, instant := w.now+d, 0
	for w.oracle.violation == nil && len(w.agenda.events) > 0 && w.agenda.events[0].at <= end {
		e := w.agenda.pop()
		if instant++; e.at > w.now {
			w.now, instant = e.at, 0
		} else if instant > maxInstant {
			w.violate("time stands still")
		}
		switch {
		case e.do != nil:
			e.do()
		case e.beat != nil:
			e.box.receive(e.from, e.beat)
		default:
			e.box.ring()
		}
	}
	w.now = end
}

// An event is something to do, a beat that arrives at a box, or its alarm.
type event struct {
	at    time.Duration
	order uint64
	do    func()
	box   *box
	from  *box
	beat  *election.Beat
}

// An agenda is a heap of events. It is written out because container/heap
// would allocate for each one, in the innermost loop of a million runs.
type agenda struct {
	events []event
	count  uint64
}

func (a *agenda) before(i, j int) bool {
	x, y := &a.events[i], &a.events[j]
	return x.at < y.at || x.at == y.at && x.order < y.order
}

func (a *agenda) push(e event) {
	a.count++
	e.order = a.count
	a.events = append(a.events, e)
	for i := len(a.events) - 1; i > 0 && a.before(i, (i-1)/2); i = (i - 1) / 2 {
		a.events[i], a.events[(i-1)/2] = a.events[(i-1)/2], a.events[i]
	}
}

func (a *agenda) pop() event {
	first, n := a.events[0], len(a.events)-1
	a.events[0], a.events = a.events[n], a.events[:n]
	for i := 0; ; {
		child := 2*i + 1
		if child+1 < n && a.before(child+1, child) {
			child++
		}
		if child >= n || !a.before(child, i) {
			return first
		}
		a.events[i], a.events[child] = a.events[child], a.events[i]
		i = child
	}
}
