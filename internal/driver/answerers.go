package driver

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/regent/regent/election"
)

// An answer to the address check counts as the holder's whatever MAC it comes
// from, since a supervisor can answer from one that it never reported. The
// exception is a bystander, such as a router that proxies the address. It is
// known by answering the same probe as an active that is in contact. So a standby
// surveys the network now and then, while all is well.

const (
	// The first surveys of a term follow quickly, the first once the addresses are
	// surely in place. They are a second apart, as a proxy may answer that late.
	surveyDelay, surveyGap, quickSurveys = 100 * time.Millisecond, time.Second, 3
	surveyInterval                       = 5 * time.Second
	// maxBystanders bounds what a noisy network can make us keep. The oldest go first.
	maxBystanders = 32
)

// A MAC is a hardware address, as in 02:00:00:00:00:01.
type MAC string

// Answerers is what a member knows of who may answer for the virtual addresses.
// Its map and slices are replaced, never changed, so it can be shared.
type Answerers struct {
	Peers      map[string][]MAC `json:"peers,omitempty"` // as each has reported
	Bystanders []MAC            `json:"bystanders,omitempty"`
}

type answerers struct {
	Answerers
	answers []Answered // to the last probe

	surveyed   uint64 // the epoch
	surveys    int
	nextSurvey time.Time
}

// Bystanders returns the MACs whose answers are known to mean nothing.
func (d *Driver) Bystanders() []MAC { return d.answerers.Bystanders }

// owner returns the peer that has reported a MAC as its own, or "". Every
// supervisor reports a virtual MAC, which then counts as the likely peer's.
func (a *answerers) owner(mac MAC, likely string) string {
	if slices.Contains(a.Peers[likely], mac) {
		return likely
	}
	for _, peer := range slices.Sorted(maps.Keys(a.Peers)) {
		if slices.Contains(a.Peers[peer], mac) {
			return peer
		}
	}
	return ""
}

// report takes a peer's word, and reports whether any of it is news.
func (a *answerers) report(e PeerMACs) (changed bool) {
	if changed = !slices.Equal(a.Peers[e.Peer], e.Own); changed {
		peers := map[string][]MAC{}
		maps.Copy(peers, a.Peers)
		peers[e.Peer], a.Peers = e.Own, peers
		a.Bystanders = slices.DeleteFunc(slices.Clone(a.Bystanders), func(mac MAC) bool { return slices.Contains(e.Own, mac) })
	}
	for _, mac := range e.Bystanders {
		// Our own findings are never pushed out, or two full lists would churn.
		changed = len(a.Bystanders) < maxBystanders && a.addBystander(mac) || changed
	}
	return changed
}

func (a *answerers) addBystander(mac MAC) (added bool) {
	if a.owner(mac, "") != "" || slices.Contains(a.Bystanders, mac) {
		return false
	}
	kept := a.Bystanders[max(len(a.Bystanders)+1-maxBystanders, 0):]
	a.Bystanders = append(slices.Clip(kept), mac)
	return true
}

// beside reports whether the peer answered the last probe for that address.
func (a *answerers) beside(peer string, address netip.Addr) bool {
	return slices.ContainsFunc(a.answers, func(e Answered) bool { return e.Address == address && slices.Contains(a.Peers[peer], e.MAC) })
}

func (d *Driver) probe() {
	d.answerers.answers = d.answerers.answers[:0]
	d.box.Probe()
}

func (d *Driver) onAnswer(e Answered) {
	a := &d.answerers
	if len(a.answers) < 4*maxBystanders {
		a.answers = append(a.answers, e)
	}
	owner := a.owner(e.MAC, d.machine.Standing().Last.Node)
	if owner != "" || !slices.Contains(a.Bystanders, e.MAC) && !slices.Contains(d.cfg.IgnoreMACs, e.MAC) {
		d.machine.AnsweredBy(election.Holder{MAC: string(e.MAC), Peer: owner})
	}
}

// learnBystanders is for a heartbeat that follows answers. If it shows that the
// active is still in contact, whoever answered beside that one is a bystander.
func (d *Driver) learnBystanders(b *election.Beat) {
	a := &d.answerers
	if len(a.answers) < 2 || b.Stance.Phase != election.Active {
		return
	}
	for _, m := range d.cfg.Members {
		// It could be a supervisor that is away, unless we know that one's MACs.
		if !d.machine.Contact(m.Name).Mutual && (m.Name == b.From || m.ID != 0 && len(a.Peers[m.Name]) == 0) {
			return
		}
	}
	for _, e := range a.answers {
		if a.beside(b.From, e.Address) && a.addBystander(e.MAC) {
			d.saver.due = true
		}
	}
}

// survey has a standby probe beside an active that is in contact.
func (d *Driver) survey() {
	a := &d.answerers
	if !d.cfg.AddressCheck || len(a.Peers) == 0 {
		return
	}
	s := d.machine.Standing()
	switch {
	case s.Phase != election.Standby || len(a.Peers[s.Active]) == 0 || !d.machine.Contact(s.Active).Mutual:
	case s.Epoch != a.surveyed:
		a.surveyed, a.surveys, a.nextSurvey = s.Epoch, 0, d.now.Add(surveyDelay)
	case !d.now.Before(a.nextSurvey):
		if !slices.ContainsFunc(a.answers, func(e Answered) bool { return a.owner(e.MAC, s.Active) == s.Active }) {
			a.surveys = 0 // a link was down, so the last one showed nothing
		}
		if a.surveys++; a.surveys < quickSurveys {
			a.nextSurvey = d.now.Add(surveyGap)
		} else {
			a.nextSurvey = d.now.Add(surveyInterval)
		}
		d.probe()
	}
}
