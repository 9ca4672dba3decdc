// Package client talks to a regent agent over its Unix socket.
//
// The caller must be root, the agent's own user, or in the socket's group. The
// agent records the caller's user name as the author of each change.
//
// The client sets no time limit of its own, because a call that moves the role
// lasts as long as the hooks do: bound calls with their context. A call that
// fails returns an [*Error], or the context's error.
package client

import (
	"context"
	"fmt"
	"io"
	"iter"
	"net/http"
	"net/url"
)

// DefaultSocket is where the agent listens unless it is configured otherwise.
const DefaultSocket = "/run/regent/regent.sock"

// Client is safe for concurrent use. It keeps no connection between calls, so
// it needs no closing and outlives restarts of the agent.
type Client struct {
	socket string
	http   *http.Client
}

// New returns a client of the agent at socket. It does not connect yet.
func New(socket string) *Client {
	return &Client{socket: socket, http: &http.Client{Transport: newTransport(socket)}}
}

// Status returns the cluster as the agent sees it.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return call[Status](ctx, c, get("status", nil))
}

// Explain returns the election that would be held now, if the given groups
// were down. It changes nothing.
func (c *Client) Explain(ctx context.Context, ifDown ...Assumption) (Explanation, error) {
	query := url.Values{}
	for _, a := range ifDown {
		query.Add("if_down", a.Node+":"+a.Group)
	}
	return call[Explanation](ctx, c, get("explain", query))
}

// History returns past elections, oldest first.
func (c *Client) History(ctx context.Context) ([]Election, error) {
	return call[[]Election](ctx, c, get("history", nil))
}

// Events yields what happens from now on, beginning with an event of the kind
// "stream". Unless the loop is left, the last pair holds an error.
func (c *Client) Events(ctx context.Context) iter.Seq2[Event, error] {
	return stream[Event](ctx, c, get("events", nil))
}

// AddVeto sets a veto.
func (c *Client) AddVeto(ctx context.Context, veto VetoRequest) (Change, error) {
	return post(ctx, c, "vetoes", veto)
}

// RemoveVeto lifts a veto.
func (c *Client) RemoveVeto(ctx context.Context, name string) (Change, error) {
	return call[Change](ctx, c, remove("vetoes", url.Values{"name": {name}}))
}

// Rig rigs elections, and returns when the role has moved.
func (c *Client) Rig(ctx context.Context, rig RigRequest) (Change, error) {
	return post(ctx, c, "rig", rig)
}

// ClearRig ends the rig, which calls an election.
func (c *Client) ClearRig(ctx context.Context) (Change, error) {
	return call[Change](ctx, c, remove("rig", nil))
}

// Switchover moves the role once, and returns when it has moved.
func (c *Client) Switchover(ctx context.Context, to SwitchoverRequest) (Change, error) {
	return post(ctx, c, "switchover", to)
}

// SetAllowed lets a supervisor lead, or drains it.
func (c *Client) SetAllowed(ctx context.Context, allow AllowRequest) (Change, error) {
	return post(ctx, c, "allowed", allow)
}

// SetFeature turns a feature on or off.
func (c *Client) SetFeature(ctx context.Context, feature Feature) (Change, error) {
	return post(ctx, c, "features", feature)
}

// Reload makes the agent read its configuration again.
func (c *Client) Reload(ctx context.Context) (Reloaded, error) {
	return call[Reloaded](ctx, c, request{method: http.MethodPost, route: "reload"})
}

// Restart makes the agent replace itself with the installed binary. It returns
// before that has happened; the new agent has another [Status.StartID].
func (c *Client) Restart(ctx context.Context) (Change, error) {
	return call[Change](ctx, c, request{method: http.MethodPost, route: "restart"})
}

// Recover makes the agent the only voter of its quorum. If the other voters
// are in fact still running, there can then be two actives.
func (c *Client) Recover(ctx context.Context) (Change, error) {
	return call[Change](ctx, c, request{method: http.MethodPost, route: "recover", query: url.Values{"force": {"true"}}})
}

// Nodes returns the known managed nodes.
func (c *Client) Nodes(ctx context.Context) ([]Node, error) {
	return call[[]Node](ctx, c, get("nodes", nil))
}

// ForgetNode forgets a retired managed node.
func (c *Client) ForgetNode(ctx context.Context, name string) (Change, error) {
	return call[Change](ctx, c, remove("nodes", url.Values{"name": {name}}))
}

// Put stores a document. Only the active accepts writes.
func (c *Client) Put(ctx context.Context, key string, value []byte) (Receipt, error) {
	if len(value) > MaxDocumentSize {
		return Receipt{}, &Error{ErrTooLarge, fmt.Sprintf("document %q is over the limit of 1 MiB a document; split it", key)}
	}
	return call[Receipt](ctx, c, request{method: http.MethodPut, route: "document", query: url.Values{"key": {key}}, body: value})
}

// Get returns the bytes of a document.
func (c *Client) Get(ctx context.Context, key string) ([]byte, error) {
	body, err := c.open(ctx, get("document", url.Values{"key": {key}}))
	if err != nil {
		return nil, err
	}
	defer discard(body)
	value, err := io.ReadAll(body)
	if err != nil {
		return nil, c.explain(ctx, err)
	}
	return value, nil
}

// Delete removes a document. Only the active accepts writes.
func (c *Client) Delete(ctx context.Context, key string) (Receipt, error) {
	return call[Receipt](ctx, c, remove("document", url.Values{"key": {key}}))
}

// List describes the documents, in the order of their keys.
func (c *Client) List(ctx context.Context) ([]Document, error) {
	return call[[]Document](ctx, c, get("documents", nil))
}

// Watch yields a [DataSync], then each change to a document whose key begins
// with prefix. Unless the loop is left, the last pair holds an error.
func (c *Client) Watch(ctx context.Context, prefix string) iter.Seq2[DataChange, error] {
	return stream[DataChange](ctx, c, get("documents/watch", url.Values{"prefix": {prefix}}))
}
