package follower

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/data/replica"
	"github.com/regent/regent/internal/fleet/protocol"
	"github.com/regent/regent/internal/sys/wake"
)

const (
	// Failed fetches are repeated after pauses between these.
	firstRetry, longestRetry = 250 * time.Millisecond, 10 * time.Second
	// rosterPause spaces whole rosters while many nodes come or go.
	rosterPause = time.Second
	rosterLimit = 5 * time.Second
	// checkInterval is how often the store looks for damage.
	checkInterval = 5 * time.Second
)

// errNoSource means that the active changed or was lost, which is reported as such.
var errNoSource = errors.New("no active is heard")

// fetch runs use on a stream to the active, for as long as that stays the active.
func (f *Follower) fetch(ctx context.Context, service protocol.Service, use func(context.Context, net.Conn) error) error {
	f.mu.Lock()
	source, dialer, term := f.machine.source(), f.dialer, f.term
	if source == nil {
		f.mu.Unlock()
		return errNoSource
	}
	addresses := source.addresses
	if source.path.IsValid() {
		addresses = append(addresses[:0:0], source.path)
	}
	f.mu.Unlock()

	live, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(term, cancel)()
	conn, err := dialer.Dial(live, addresses, service)
	if err == nil {
		err = use(live, conn)
	}
	if err != nil && live.Err() != nil {
		return errNoSource
	}
	return err
}

func (f *Follower) keepRoster(ctx context.Context) {
	retry := newBackOff(firstRetry, longestRetry)
	for f.rosterDue.Wait(ctx) {
		switch err := f.fetchRoster(ctx); {
		case errors.Is(err, errNoSource):
		case err != nil:
			f.note(problemRoster, fmt.Sprintf("Cannot get the list of nodes from the active over TCP: %v.", err))
			wake.Pause(ctx, retry.NextBackOff())
			f.rosterDue.Raise()
		default:
			f.note(problemRoster, "")
			retry.Reset()
			wake.Pause(ctx, rosterPause)
		}
	}
}

func (f *Follower) fetchRoster(ctx context.Context) error {
	f.mu.Lock()
	current := f.machine.wanted == 0 || f.machine.wanted == f.machine.digest
	f.mu.Unlock()
	if current {
		return nil
	}
	return f.fetch(ctx, protocol.ServiceRoster, func(ctx context.Context, conn net.Conn) error {
		if err := conn.SetDeadline(time.Now().Add(rosterLimit)); err != nil {
			return err
		}
		roster, err := protocol.ReadRoster(conn)
		if err != nil {
			return err
		}
		digest := roster.Digest()
		f.mu.Lock()
		defer f.mu.Unlock()
		f.machine.roster, f.machine.digest, f.machine.wanted = roster, digest, digest
		return ctx.Err()
	})
}

// summaries are the active's and this node's.
type summaries struct{ theirs, ours documents.Summary }

func (f *Follower) keepDocuments(ctx context.Context) {
	retry := newBackOff(firstRetry, longestRetry)
	check := time.NewTicker(checkInterval)
	defer check.Stop()
	// settled is what the last fetch left. While neither side changes, another
	// fetch would end the same way.
	var settled summaries
	for {
		select {
		case <-ctx.Done():
			return
		case <-check.C:
			_ = f.cfg.Store.Check() // The store's Problems has it.
		case <-f.dataDue:
		}
		now, known := f.summaries()
		if !known || now == settled {
			continue
		}
		switch problem, err := f.fetchDocuments(ctx, now); {
		case errors.Is(err, errNoSource):
		case err != nil:
			f.note(problemDocuments, fmt.Sprintf("Cannot get the documents from the active over TCP: %v.", err))
			wake.Pause(ctx, retry.NextBackOff())
			f.dataDue.Raise()
		default:
			f.note(problemDocuments, problem)
			retry.Reset()
			settled = summaries{now.theirs, f.cfg.Store.Summary()}
		}
	}
}

func (f *Follower) summaries() (summaries, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	source := f.machine.source()
	if source == nil || source.view.Data.Format == 0 {
		return summaries{}, false
	}
	return summaries{source.view.Data, f.cfg.Store.Summary()}, true
}

// fetchDocuments returns a problem if the copies differ in a way that no fetch mends.
func (f *Follower) fetchDocuments(ctx context.Context, now summaries) (problem string, err error) {
	switch {
	case now.theirs == now.ours:
		return "", nil
	case now.theirs.Format != documents.Format:
		return fmt.Sprintf("Documents are not synced: the active has data format %d and this node %d. Run the same release on both.", now.theirs.Format, documents.Format), nil
	}
	var got replica.Fetched
	err = f.fetch(ctx, protocol.ServiceDocuments, func(ctx context.Context, conn net.Conn) (err error) {
		got, err = replica.Fetch(ctx, conn, f.cfg.Store)
		return err
	})
	if got.SetAside != "" {
		f.log.Warn(fmt.Sprintf("Documents that the active does not have are set aside in %s.", got.SetAside), "event", "data")
	}
	switch got.Outcome {
	case replica.Applied:
		f.log.Info(fmt.Sprintf("The documents are at version %s.", f.cfg.Store.Summary().Version()), "event", "data")
	case replica.Stale:
		problem = fmt.Sprintf("The active has older documents (version %s) than this node (%s), which keeps its own.", now.theirs.Version(), now.ours.Version())
	}
	return problem, err
}
