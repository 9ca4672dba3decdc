package agent

import (
	"maps"
	"slices"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/cluster/peers"
	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/data/documents"
)

// profiles holds what members say of themselves beside the election, mostly for
// people to read. A heartbeat names its sender's revision, and a member that
// lacks that one asks for it in its own heartbeats until it has it.
type profiles struct {
	peers map[string]*peerProfile

	own       wire.Profile
	electedAt time.Time
	stale     bool // own's groups and checks may be out of date
	changed   bool // own is a new revision
	wanted    bool // a peer lacks it
	sentAt    time.Time
}

// A peerProfile is a peer as its last messages show it.
type peerProfile struct {
	incarnation, revision uint64 // by its last heartbeat
	data                  documents.Summary
	profile               wire.Profile
	receivedAt            time.Time
}

func (p *peerProfile) current() bool {
	return p.profile.Incarnation == p.incarnation && p.profile.Revision >= p.revision
}

func newProfiles(cfg *config.Config, incarnation uint64) profiles {
	s := profiles{peers: map[string]*peerProfile{}, stale: true, own: wire.Profile{From: cfg.Node, Incarnation: incarnation, Shared: cfg.Shared()}}
	for _, m := range cfg.Members() {
		if m.Name != cfg.Node {
			s.peers[m.Name] = &peerProfile{}
		}
	}
	return s
}

// onHeartbeat takes what rides along with an accepted heartbeat.
func (s *profiles) onHeartbeat(d peers.Delivery) {
	p := s.peers[d.Beat.From]
	p.incarnation, p.revision, p.data = d.Beat.Life, d.Revision, d.Data
	s.wanted = s.wanted || slices.Contains(d.Wants, s.own.From)
}

// receive takes a peer's profile, unless it is old.
func (s *profiles) receive(profile *wire.Profile, now time.Time) election.Reception {
	switch p := s.peers[profile.From]; {
	case p == nil:
		return election.Stranger
	case profile.Incarnation != p.incarnation, profile.Incarnation == p.profile.Incarnation && profile.Revision <= p.profile.Revision:
		return election.Repeated
	default:
		p.profile, p.receivedAt = *profile, now
		return election.Accepted
	}
}

// differences names the settings that a peer has too, and has otherwise.
func (s *profiles) differences(peer string) (keys []string) {
	p := s.peers[peer]
	if p == nil {
		return nil
	}
	for _, key := range slices.Sorted(maps.Keys(s.own.Shared)) {
		if value, has := p.profile.Shared[key]; has && value != s.own.Shared[key] {
			keys = append(keys, key)
		}
	}
	return keys
}

func (s *profiles) elected(r election.Record, at time.Time) {
	s.own.Elected, s.electedAt, s.changed = &r, at, true
}

func (s *profiles) setShared(shared map[string]string) { s.own.Shared, s.changed = shared, true }

// setMeasured takes the groups and checks. A wait that only runs down is no change.
func (s *profiles) setMeasured(groups []wire.Group, checks []wire.Check) {
	alike := func(x, y wire.Group) bool {
		x.Wait, y.Wait = 0, 0
		return x == y
	}
	s.changed = s.changed || !slices.EqualFunc(groups, s.own.Groups, alike) || !slices.Equal(checks, s.own.Checks)
	s.own.Groups, s.own.Checks, s.stale = groups, checks, false
}

// setRole takes what is known of the role and of who answers for its addresses.
func (s *profiles) setRole(troubles, unfit []string, macs, bystanders [][]byte) {
	o := &s.own
	if !slices.Equal(troubles, o.Troubles) || !slices.Equal(unfit, o.Unfit) ||
		!slices.EqualFunc(macs, o.MACs, slices.Equal) || !slices.EqualFunc(bystanders, o.Bystanders, slices.Equal) {
		o.Troubles, o.Unfit, o.MACs, o.Bystanders, s.changed = troubles, unfit, macs, bystanders, true
	}
}

func (s *profiles) setResources(resources []wire.Resource) {
	if !slices.Equal(resources, s.own.Resources) {
		s.own.Resources, s.changed = resources, true
	}
}

// due reports whether our profile is to be sent. A flapping link must not turn
// into a flood of them, so they keep a tenth of the heartbeat interval apart.
func (s *profiles) due(now time.Time, interval time.Duration) bool {
	return (s.changed || s.wanted) && now.Sub(s.sentAt) >= interval/10
}

// issue returns our profile, and takes it as sent.
func (s *profiles) issue(now time.Time) *wire.Profile {
	if s.changed {
		s.own.Revision++
	}
	if s.own.Elected != nil {
		s.own.ElectedAgo = now.Sub(s.electedAt)
	}
	s.changed, s.wanted, s.sentAt = false, false, now
	return &s.own
}
