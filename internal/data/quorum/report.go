package quorum

import (
	"cmp"
	"context"
	"sync"
	"time"
)

// identity tells one raft group from every other that a cluster has had.
type identity struct {
	// ID is random. Zero means no group.
	ID uint64 `cbor:"1,keyasint,omitempty" json:"id"`
	// Generation counts recoveries. A higher one supersedes a lower.
	Generation uint64 `cbor:"2,keyasint,omitempty" json:"generation"`
}

// position names a log entry.
type position struct {
	Term  uint64 `cbor:"1,keyasint,omitempty" json:"term"`
	Index uint64 `cbor:"2,keyasint,omitempty" json:"index"`
}

// before is raft's order of logs by their last entries.
func (p position) before(q position) bool {
	return cmp.Or(cmp.Compare(p.Term, q.Term), cmp.Compare(p.Index, q.Index)) < 0
}

func (p position) atLeast(q position) position {
	if p.before(q) {
		return q
	}
	return p
}

// floor protects the promises of a member that has lost its log. It may have
// voted in any raft term up to Term, and helped to commit entries up to Log. So
// it votes in none of those terms again, and for no log that ends before Log.
type floor struct {
	Term uint64   `json:"term"`
	Log  position `json:"log"`
}

func (f floor) admits(term uint64, log position) bool { return term > f.Term && !log.before(f.Log) }

// logState says how much a member knows about its own log.
type logState uint8

const (
	logUnread  logState = iota // it has not been able to read its disk yet
	logAbsent                  // it has no log
	logPresent                 // it has a log of Group, which may still be empty
)

// report is what a member says about itself when polled.
type report struct {
	State logState `cbor:"1,keyasint,omitempty"`
	// Members are the sorted names in its configuration.
	Members []string `cbor:"2,keyasint,omitempty"`
	Group   identity `cbor:"3,keyasint,omitempty"`
	// Nonce is random, and drawn anew on each start and each entry into a group.
	// Founders are the nonces that the group's founder saw. A member that finds
	// its own among them cannot have voted in that group before, and needs no floor.
	Nonce    uint64   `cbor:"4,keyasint,omitempty"`
	Founders []uint64 `cbor:"5,keyasint,omitempty"`
	// Remembers is set if it knows that some group has had a leader. No new one
	// is then founded unless every member answers, since an absent one may hold data.
	Remembers bool     `cbor:"6,keyasint,omitempty"`
	Term      uint64   `cbor:"7,keyasint,omitempty"`
	Last      position `cbor:"8,keyasint,omitempty"`
	Floor     position `cbor:"9,keyasint,omitempty"`
	// HasData is set if its log may hold something that was proposed.
	HasData bool     `cbor:"10,keyasint,omitempty"`
	Voters  []string `cbor:"11,keyasint,omitempty"`
	Leader  string   `cbor:"12,keyasint,omitempty"`
	Avoid   string   `cbor:"13,keyasint,omitempty"`
	// Unable is set while its disk fails or does not answer.
	Unable bool `cbor:"14,keyasint,omitempty"`
}

func (r report) in(group identity) bool { return r.State == logPresent && r.Group == group }

// established reports whether the member's group is known to have had a leader.
// The first entry is only the founder's list of voters.
func (r report) established() bool {
	return r.State == logPresent && r.Last.atLeast(r.Floor).Index > 1
}

// reports holds the reports of the members that answered, the asker included.
type reports map[string]report

// canElect reports whether self and a majority of its voters are at work in one group.
func (s reports) canElect(self string) bool {
	own := s[self]
	atWork := func(name string) bool { return s[name].in(own.Group) && !s[name].Unable }
	voters := own.Voters
	if len(voters) == 0 {
		voters = own.Members // The first leader has yet to send the list.
	}
	present := 0
	for _, name := range voters {
		if atWork(name) {
			present++
		}
	}
	return atWork(self) && present >= majorityOf(len(voters))
}

// pollLimit is how long a member has to answer. It lets a dial survive one
// lost SYN, which is repeated after a second.
const pollLimit = 2 * time.Second

// report describes this member. It touches no disk.
func (g *Group) report() report {
	// Taken together, so that a log is never reported under another's group.
	g.mu.Lock()
	r, in := g.view.own, g.running.Load()
	r.Unable = g.view.diskFault != nil || g.disk.stalled()
	g.mu.Unlock()
	if in != nil {
		r = in.describe(r)
	}
	r.Members, r.Avoid = g.members, *g.avoid.Load()
	return r
}

// poll asks all other members at once.
func (g *Group) poll(ctx context.Context) reports {
	ctx, cancel := context.WithTimeout(ctx, pollLimit)
	defer cancel()
	var (
		mu     sync.Mutex
		askers sync.WaitGroup
	)
	found := make(reports, len(g.members))
	for _, name := range g.others() {
		askers.Go(func() {
			answer, err := g.pool.call(ctx, name, request{Kind: kindReport})
			if err != nil || answer.Report == nil {
				return
			}
			mu.Lock()
			defer mu.Unlock()
			found[name] = *answer.Report
		})
	}
	askers.Wait()
	found[g.self] = g.report()
	return found
}
