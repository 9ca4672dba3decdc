package replica

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/regent/regent/internal/cluster/stream"
	"github.com/regent/regent/internal/data/documents"
)

// link is this member's dealings with one peer. Its goroutine does one thing at a time, over
// one connection that it keeps.
type link struct {
	service *Service
	peer    string
	// receiving lets one transfer from the peer run at a time, whichever side asked for it.
	receiving sync.Mutex

	// Under the service's mu.
	health
	pushed *pendingWrite
	// confirmed is the last position that the peer said it has on disk.
	confirmed documents.Position
	// alreadyJudged is the peer's summary when we last looked at its copy and took nothing. Writes
	// need not wait for that copy, even if its Seq is higher.
	alreadyJudged documents.Summary

	// The goroutine's own.
	channel *channel
	hangUp  func()
}

func (l *link) run(ctx context.Context) {
	defer l.disconnect()
	for ctx.Err() == nil {
		job, ok := l.awaitJob(ctx)
		if !ok {
			continue
		}
		result, err := l.do(ctx, job)
		if err != nil {
			l.disconnect()
		}
		l.service.update(func() { l.recordResult(job, result, err) })
	}
}

// result is what an exchange with the peer brought.
type result struct {
	answer   message // to a write or an offer
	diverged bool    // and our copy stays
	// nothingToTake is set if the peer's copy was looked at and not taken.
	nothingToTake bool
}

func (l *link) do(ctx context.Context, j job) (r result, err error) {
	if err := l.connect(ctx); err != nil {
		return r, err
	}
	if j.pending != nil {
		r.answer, err = l.channel.ask(message{Kind: kindWrite, Claim: j.pending.epoch, Change: &j.pending.change})
		return r, err
	}
	done, err := l.service.receiveFrom(l.channel, l.peer)
	if err != nil {
		return r, err
	}
	r.diverged, r.nothingToTake = done.verdict == keepBoth, !done.verdict.takes()
	if j.offer {
		r.answer, err = l.offer()
		r.diverged = r.diverged && r.answer.Outcome != Applied
	}
	return r, err
}

// offer invites the peer to pull, and serves it until it answers.
func (l *link) offer() (message, error) {
	s := l.service
	request, err := l.channel.ask(message{Kind: kindOffer, Claim: s.claim()})
	for err == nil && request.Kind != kindAnswer {
		if err = serveRead(l.channel, s.store, request, s.claim()); err == nil {
			request, err = l.channel.receive()
		} else if _, refusal := l.channel.receive(); errors.Is(refusal, errFatal) {
			err = refusal // it hung up in mid-transfer, and this is why
		}
	}
	return request, err
}

func (l *link) connect(ctx context.Context) error {
	if l.channel != nil {
		return nil
	}
	conn, err := l.service.cfg.Mux.Dial(ctx, l.peer, stream.Documents)
	if err != nil {
		return fmt.Errorf("no stream: %w", err)
	}
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	l.channel = newChannel(conn, maxMessageBytes)
	l.hangUp = func() {
		stop()
		_ = conn.Close() // nothing is in flight that anyone waits for
	}
	return nil
}

func (l *link) disconnect() {
	if l.channel != nil {
		l.hangUp()
		l.channel = nil
	}
}
