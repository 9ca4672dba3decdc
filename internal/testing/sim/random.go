package sim

import (
	"fmt"
	"io"
	"runtime/debug"
	"slices"
	"time"

	"github.com/regent/regent/damping"
	"github.com/regent/regent/election"
)

const (
	// The waits are short, so that a few seconds hold many elections.
	storm = 4 * time.Second
	drift = 0.01
)

// Summary says what a run did.
type Summary struct {
	Quorum bool
	Faults int
	Moves  int // appointments
}

// Run plays one seed, which picks the cluster, its settings and its faults. A
// storm of faults comes first. Then they end, and the cluster must come to rest.
// Then, for some seeds, come faults that stay, past which an able box must lead.
// Safety is checked throughout.
func Run(seed uint64, transcript io.Writer) (summary Summary, err error) {
	w := newWorld(seed)
	w.transcript = transcript
	w.design()
	if transcript != nil {
		w.describe()
	}
	defer func() {
		if broken := recover(); broken != nil {
			w.violate("%v\n%s", broken, debug.Stack())
		}
		summary.Quorum, summary.Moves, err = w.cfg.Quorum, w.oracle.moves, w.oracle.violation
	}()
	for _, b := range w.boxes {
		b.rate += drift * (2*w.rand.Float64() - 1)
		w.after(w.upTo(time.Second), b.start)
	}
	// Each seed has a few kinds of fault only, so that each kind gets to pile up.
	kinds := slices.DeleteFunc(slices.Clone(passingFaults), func(fault) bool { return w.chance(0.65) })
	for ; len(kinds) > 0 && w.now < storm; summary.Faults++ {
		w.run(w.upTo(600 * time.Millisecond))
		kinds[w.rand.IntN(len(kinds))](w, w.victim())
	}
	w.heal()
	if w.chance(0.3) {
		summary.Faults += w.endure()
	}
	return summary, nil
}

func (w *World) design() {
	shape := [][2]int{{2, 0}, {2, 0}, {2, 0}, {2, 0}, {2, 0}, {2, 1}, {2, 1}, {2, 1}, {3, 0}, {3, 0}, {3, 1}, {3, 2}}[w.rand.IntN(12)]
	quorum := shape[0]+shape[1] > 2
	w.cfg = election.Config{
		Members: members(shape[0], shape[1]), Quorum: quorum,
		Interval: 100 * time.Millisecond, Timeout: time.Duration(3+w.rand.IntN(3)) * 100 * time.Millisecond,
		Damping: damping.Config{UpHold: 800 * time.Millisecond},
		Settle:  200 * time.Millisecond, Immunity: 600 * time.Millisecond, BootWait: 500 * time.Millisecond, PreemptAfter: time.Second,
		Features:     map[election.Feature]bool{election.InterfaceElection: true, election.AutoFailover: true, election.Preempt: w.chance(0.2)},
		AddressCheck: w.chance(0.7), Fence: w.chance(0.35), ConfirmNodes: !quorum && w.chance(0.25), BlockOnFailedStop: w.chance(0.3),
		MaxLag: 3, CatchUp: 300 * time.Millisecond,
	}
	if w.chance(0.4) {
		w.cfg.StopWithin = 600 * time.Millisecond
	}
	if w.chance(0.4) {
		w.cfg.BoxTimeout = 200 * time.Millisecond
	}
	w.noPing = w.chance(0.2)
	w.groups = []string{"eth0", "eth1"}[:1+w.rand.IntN(2)]
	w.slowest = []time.Duration{time.Millisecond, 50 * time.Millisecond, 700 * time.Millisecond}[w.rand.IntN(3)]
	w.network.split, w.proxy = w.chance(0.5), w.chance(0.1)
	if w.chance(0.5) {
		n := &w.network
		n.loss, n.duplication, n.lateness, n.latest = w.rand.Float64()*0.3, w.rand.Float64()*0.2, w.rand.Float64()*0.5, w.upTo(time.Second)
	}
	w.populate()
}

func (w *World) describe() {
	c := &w.cfg
	fmt.Fprintf(w.transcript, "%d members, timeout %s, address check %t, fence %t, confirm %t, block %t, stop within %s, box timeout %s, no ping %t, proxy %t, split %t, loss %.2f, delay %s\n",
		len(c.Members), c.Timeout, c.AddressCheck, c.Fence, c.ConfirmNodes, c.BlockOnFailedStop, c.StopWithin, c.BoxTimeout, w.noPing, w.proxy, w.network.split, w.network.loss, w.network.latest)
}

func members(supervisors, witnesses int) (list []election.Member) {
	for i := range supervisors {
		list = append(list, election.Member{Name: string(rune('a' + i)), ID: uint32(i + 1), Allowed: true})
	}
	for i := range witnesses {
		list = append(list, election.Member{Name: string(rune('w' + i))})
	}
	return list
}

// holder returns a box that has the addresses, or nil.
func (w *World) holder() *box {
	if i := slices.IndexFunc(w.boxes, func(b *box) bool { return b.role.holds }); i >= 0 {
		return w.boxes[i]
	}
	return nil
}

// victim prefers the active.
func (w *World) victim() *box {
	if b := w.holder(); b != nil && w.chance(0.4) {
		return b
	}
	return w.boxes[w.rand.IntN(len(w.boxes))]
}

func (w *World) supervisor() *box {
	for {
		if b := w.victim(); b.ID != 0 {
			return b
		}
	}
}
