package quorum

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/regent/regent/internal/cluster/stream"
)

// serve answers the other members until ctx ends.
func (g *Group) serve(ctx context.Context) {
	var handlers sync.WaitGroup
	context.AfterFunc(ctx, func() { discard(g.listener) })
	for {
		conn, err := g.listener.Accept()
		if err != nil {
			break
		}
		handlers.Go(func() {
			defer discard(conn)
			defer context.AfterFunc(ctx, func() { discard(conn) })()
			if err := g.serveConn(ctx, conn); err != nil && !errors.Is(err, io.EOF) && ctx.Err() == nil {
				g.log.Debug(fmt.Sprintf("A connection from %s ended: %v.", stream.Peer(conn), err))
			}
		})
	}
	handlers.Wait()
}

func (g *Group) serveConn(ctx context.Context, conn net.Conn) error {
	for {
		req, err := readFrame[request](conn)
		if err != nil {
			return err
		}
		var body io.Reader
		if req.Kind == kindSnapshot {
			body = io.LimitReader(deadlineReader{conn}, req.Size)
		}
		answer, err := g.answer(ctx, stream.Peer(conn), req, body)
		if err != nil {
			return err
		}
		// After a snapshot, an unknown part of the body may be left unread.
		if err := writeFrame(conn, answer); err != nil || body != nil {
			return err
		}
	}
}

// answer returns an error if it cannot say what became of the request.
func (g *Group) answer(ctx context.Context, from string, req request, body io.Reader) (response, error) {
	if req.Version > wireVersion {
		return refuse(fmt.Errorf("this member speaks version %d of the protocol, not %d; upgrade it", wireVersion, req.Version)), nil
	}
	if req.Kind == kindReport {
		own := g.report()
		return response{Report: &own}, nil
	}
	in := g.running.Load()
	if in == nil || in.group != req.Group {
		return refuse(errors.New("it is not in this group")), nil
	}
	if err := in.diskError(); err != nil {
		return refuse(err), nil
	}
	switch req.Kind {
	case kindPing:
		return response{OK: true}, nil
	case kindPropose, kindRead:
		return in.answerAsLeader(ctx, req), nil
	}
	return in.transport.receive(ctx, from, req, body)
}

// deadlineReader gives up on a sender that stops in mid-snapshot. Raft reads a
// snapshot on its main goroutine, and does nothing else meanwhile.
type deadlineReader struct{ conn net.Conn }

func (r deadlineReader) Read(p []byte) (int, error) {
	if err := r.conn.SetReadDeadline(time.Now().Add(appendLimit)); err != nil {
		return 0, err
	}
	return r.conn.Read(p)
}
