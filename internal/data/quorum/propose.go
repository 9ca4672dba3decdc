package quorum

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"
)

const (
	// requestLimit bounds a proposal or a barrier whatever its context allows.
	requestLimit = 30 * time.Second
	// majorityWait is how long a request waits for a majority to come into
	// reach. While one is, it waits for the election, however slow.
	majorityWait = 5 * time.Second
	// maxRequests bounds this member's proposals and barriers in progress, and
	// with them the connections and memory that they take. Others queue.
	maxRequests = 64
)

var (
	// ErrNoMajority says that a request was not carried out, and never will be.
	ErrNoMajority = errors.New("no majority of the voters is in reach")
	// ErrUnknown says that a proposal may have been committed, or may yet be.
	ErrUnknown = errors.New("the quorum did not confirm the change, which may still take effect")
	// ErrTooLarge says that a proposal is over MaxPayload.
	ErrTooLarge = errors.New("too large for the quorum's log")
)

// Propose appends an entry to the log, from any member, and returns what the
// topic's Machine made of it. By then at least Status().Majority voters have
// the entry on disk, and this member has applied it.
//
// It rides out a change of leader or of path, and the entry takes effect at
// most once. After any error but ErrUnknown it has not, and will not.
func (g *Group) Propose(ctx context.Context, topic Topic, payload []byte) ([]byte, error) {
	if len(payload) > MaxPayload {
		return nil, fmt.Errorf("%d bytes are %w, which takes %d", len(payload), ErrTooLarge, MaxPayload)
	}
	if g.machines.byTopic[topic] == nil {
		return nil, fmt.Errorf("this member has no machine for the topic %q", topic)
	}
	r, err := g.beginRequest(ctx)
	if err != nil {
		return nil, err
	}
	defer r.finish()
	p := proposer{leaderRequest: r, proposal: proposal{Topic: topic, Payload: payload}}
	rand.Read(p.ID[:])
	defer g.machines.expect(p.ID)()
	return p.run()
}

// proposer sees one proposal through.
type proposer struct {
	*leaderRequest
	proposal
	// inDoubt is set while an earlier attempt may be in the log of group, in
	// proposal.Term. Until that is settled, it must not be proposed in another term.
	inDoubt bool
	group   identity
}

func (p *proposer) run() ([]byte, error) {
	for {
		changed, advanced := p.g.changed.Next(), p.g.machines.advanced.Next()
		w, group, applied := p.g.machines.outcomeOf(p.ID)
		if w.applied {
			return w.result, nil
		}
		if p.inDoubt && (group != p.group || applied.Term > p.Term) {
			if w.skipped || group != p.group {
				return nil, fmt.Errorf("%w: this member was rebuilt from a snapshot meanwhile", ErrUnknown)
			}
			p.inDoubt = false
		}
		if in, term := p.leader(); in != nil && (!p.inDoubt || (term.number == p.Term && in.group == p.group)) {
			p.Term, p.group = term.number, in.group
			answer, err := p.ask(in, term, request{Kind: kindPropose, Proposal: &p.proposal})
			if answer.OK {
				if err := p.awaitApplied(in.group, answer.Index); err != nil {
					return nil, fmt.Errorf("%w: it is committed, but %w", ErrUnknown, err)
				}
				return answer.Result, nil
			}
			p.inDoubt = p.inDoubt || !errors.Is(err, errNoEffect)
		}
		if !p.inDoubt {
			advanced = nil
		}
		if err := p.awaitRetry(changed, advanced); err != nil && p.inDoubt {
			return nil, fmt.Errorf("%w: %w", ErrUnknown, err)
		} else if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrNoMajority, err)
		}
	}
}

// Barrier returns once this member has applied every entry that was committed
// before the call. It writes nothing. Its errors wrap ErrNoMajority.
func (g *Group) Barrier(ctx context.Context) error {
	r, err := g.beginRequest(ctx)
	if err != nil {
		return err
	}
	defer r.finish()
	for err == nil {
		changed := g.changed.Next()
		if in, term := r.leader(); in != nil {
			if answer, err := r.ask(in, term, request{Kind: kindRead}); err == nil && answer.OK {
				if err := r.awaitApplied(in.group, answer.Index); err != nil {
					return fmt.Errorf("%w: %w", ErrNoMajority, err)
				}
				return nil
			}
		}
		err = r.awaitRetry(changed, nil)
	}
	return fmt.Errorf("%w: %w", ErrNoMajority, err)
}
