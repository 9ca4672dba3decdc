package replica

import (
	"errors"

	"github.com/regent/regent/internal/data/documents"
)

// keysPerMend keeps a request for values under maxRequestBytes.
const keysPerMend = 128

// errDeclined ends an import that is no longer wanted by the time it has arrived.
var errDeclined = errors.New("declined")

// receiver is the receiving side of a reconcile.
type receiver struct {
	store       *documents.Store
	setAsideDir string
	source      string
	// tieBreak is asked afresh for each decision, since roles may change during a transfer.
	tieBreak func(claim uint64) tieBreak
}

// received is what a reconcile found and did.
type received struct {
	documents.Imported
	verdict verdict
	mended  int
}

func (t received) outcome() Outcome {
	switch {
	case t.verdict.takes(), t.mended > 0:
		return Applied
	case t.verdict == same:
		return NoOp
	case t.verdict == ahead:
		return Stale
	}
	return RetryLater
}

// receive brings the store up to the source's copy if it should be, and mends damaged values.
// After an error the connection is of no further use.
func (t receiver) receive(c *channel) (received, error) {
	done, imported, err := t.pull(c, false)
	drifted := errors.Is(err, documents.ErrMismatch)
	if drifted || err == nil && done.verdict.takes() && !imported {
		done, _, err = t.pull(c, true)
	}
	if err == nil && t.store.Usage().Damaged > 0 {
		done.mended, err = t.mend(c)
	}
	return done, err
}

// pull asks for what continues our copy or, with whole, for a snapshot.
func (t receiver) pull(c *channel, whole bool) (done received, imported bool, err error) {
	reply, err := c.ask(message{Kind: kindPull, Position: t.store.History().Head, Whole: whole})
	switch {
	case err != nil:
		return done, false, err
	case reply.Kind == kindHead && !whole:
		done.verdict = decide(t.store.History(), reply.History, t.tieBreak(reply.Claim))
		return done, false, nil
	case reply.Kind != kindTransfer:
		return done, false, unexpected(reply)
	}
	done.Imported, err = t.store.Import(c.in, documents.ImportOptions{
		SetAsideDir: t.setAsideDir,
		Source:      t.source,
		Allow: func(ours, theirs documents.History) error {
			if done.verdict = decide(ours, theirs, t.tieBreak(reply.Claim)); !done.verdict.takes() {
				return errDeclined
			}
			return nil
		},
	})
	if errors.Is(err, errDeclined) {
		return done, false, nil
	}
	return done, err == nil, err
}

// mend asks for the values of damaged documents. The store takes only those that match.
func (t receiver) mend(c *channel) (mended int, err error) {
	var keys []string
	for _, info := range t.store.List() {
		if info.Damaged {
			keys = append(keys, info.Key)
		}
	}
	for len(keys) > 0 {
		reply, err := c.ask(message{Kind: kindMend, Keys: keys[:min(len(keys), keysPerMend)]})
		if err != nil {
			return mended, err
		}
		if reply.Kind != kindValues || reply.Count < 1 || reply.Count > len(keys) {
			return mended, unexpected(reply)
		}
		n, err := t.store.Mend(reply.Values)
		if err != nil {
			return mended, err
		}
		mended, keys = mended+n, keys[reply.Count:]
	}
	return mended, nil
}
