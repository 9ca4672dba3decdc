package quorum

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"

	"github.com/regent/regent/internal/cluster/stream"
)

// maxIdle is the connections kept per member: raft's three, a poll's, and
// room for a burst of proposals without a handshake for each.
const maxIdle = 16

// errNoEffect marks a request that was not sent, or was refused.
var errNoEffect = errors.New("not accepted")

// pool makes requests of other members, one at a time on each connection.
type pool struct {
	mux *stream.Mux

	mu   sync.Mutex
	idle map[string][]net.Conn // nil once closed
}

func newPool(mux *stream.Mux) *pool {
	return &pool{mux: mux, idle: make(map[string][]net.Conn)}
}

// call sends a request and returns the answer. Every request can be repeated
// harmlessly, so one that fails on a connection from the pool, which may be
// long dead, is sent once more on a new one.
func (p *pool) call(ctx context.Context, member string, req request) (response, error) {
	conn := p.take(member)
	if conn == nil {
		return p.callAnew(ctx, member, req, nil)
	}
	answer, stale := p.exchange(ctx, conn, req, nil)
	if stale == nil || errors.Is(stale, errNoEffect) || ctx.Err() != nil {
		return answer, stale
	}
	p.flush(member)
	answer, err := p.callAnew(ctx, member, req, nil)
	if err != nil {
		return answer, stale // The first attempt may have had its effect.
	}
	return answer, nil
}

// callAnew makes a request on a new connection. A body follows the request.
func (p *pool) callAnew(ctx context.Context, member string, req request, body io.Reader) (response, error) {
	conn, err := p.mux.Dial(ctx, member, stream.Quorum)
	if err != nil {
		return response{}, fmt.Errorf("%w: %w", errNoEffect, err)
	}
	return p.exchange(ctx, conn, req, body)
}

// exchange uses conn once, and then pools or closes it.
func (p *pool) exchange(ctx context.Context, conn net.Conn, req request, body io.Reader) (answer response, err error) {
	disarm := context.AfterFunc(ctx, func() { discard(conn) })
	req.Version = wireVersion
	err = writeFrame(conn, req)
	if err == nil && body != nil {
		_, err = io.CopyN(conn, body, req.Size)
	}
	if err == nil {
		answer, err = readFrame[response](conn)
	}
	if disarm() && err == nil && body == nil {
		p.keep(conn)
	} else {
		discard(conn)
	}
	if err == nil && answer.Refusal != "" {
		err = fmt.Errorf("%w by %s: %s", errNoEffect, stream.Peer(conn), answer.Refusal)
	}
	return answer, err
}

func (p *pool) take(member string) net.Conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	conns := p.idle[member]
	if len(conns) == 0 {
		return nil
	}
	p.idle[member] = conns[:len(conns)-1]
	return conns[len(conns)-1]
}

func (p *pool) keep(conn net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	member := stream.Peer(conn)
	if p.idle == nil || len(p.idle[member]) >= maxIdle {
		discard(conn)
		return
	}
	p.idle[member] = append(p.idle[member], conn)
}

// flush closes a member's idle connections, which tend to die together.
func (p *pool) flush(member string) {
	for conn := p.take(member); conn != nil; conn = p.take(member) {
		discard(conn)
	}
}

func (p *pool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conns := range p.idle {
		for _, conn := range conns {
			discard(conn)
		}
	}
	p.idle = nil
}
