package replica

import (
	"context"
	"errors"
	"io"
	"net"

	"github.com/regent/regent/internal/data/documents"
)

// maxNodeRequests is enough for one Fetch that must mend a full store.
const maxNodeRequests = 3 + documents.MaxDocuments/keysPerMend + 2*documents.MaxTotalBytes/documents.MaxValueBytes

// Serve answers one Fetch by a managed node, which can read and nothing else. The caller has
// authenticated conn and closes it.
func Serve(conn net.Conn, store *documents.Store) error {
	c := newChannel(conn, maxRequestBytes)
	for range maxNodeRequests + 1 {
		request, err := c.receive()
		switch {
		case errors.Is(err, io.EOF), err == nil && request.Kind == kindAnswer:
			return nil
		case errors.Is(err, documents.ErrFormat):
			return errors.Join(err, c.send(fatal(err)))
		case err != nil:
			return err
		}
		if err := serveRead(c, store, request, 0); err != nil {
			return err
		}
	}
	return errors.New("too many requests for one fetch")
}

// Fetched says what a Fetch did.
type Fetched struct {
	// Outcome is Applied, NoOp, or Stale if the supervisor has older data than this node.
	Outcome Outcome
	// SetAside names the file, in the store's directory, that holds what the node had of a line
	// that lost a merge. The caller logs it.
	SetAside string
}

// Fetch brings a managed node's store up to that of the active, which runs Serve at the other
// end of conn. It never goes back to an earlier version. The error wraps documents.ErrFormat if
// the releases cannot sync. The caller closes conn.
func Fetch(ctx context.Context, conn net.Conn, store *documents.Store) (Fetched, error) {
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if err := store.Check(); err != nil {
		return Fetched{}, err
	}
	c := newChannel(conn, maxMessageBytes)
	done, err := receiver{
		store:       store,
		setAsideDir: store.Dir(),
		source:      "the active",
		tieBreak:    func(uint64) tieBreak { return tieBreak{theyLead: true} },
	}.receive(c)
	if err != nil {
		return Fetched{SetAside: done.SetAside}, errors.Join(ctx.Err(), err)
	}
	// The answer only lets Serve return early; the fetch is complete without it.
	_ = c.send(message{Kind: kindAnswer, Outcome: done.outcome()})
	return Fetched{done.outcome(), done.SetAside}, nil
}
