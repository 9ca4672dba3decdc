// Package api serves the agent's local API: HTTP and JSON on a Unix socket,
// for callers whose identity the kernel vouches for. The types on the wire are
// those of package client.
package api

import (
	"context"
	"fmt"

	"github.com/regent/regent/client"
)

// Backend is the agent as the API sees it.
//
// Methods are called concurrently, and may block until ctx ends, which it does
// when the caller leaves or the server stops. by is the caller's user name.
// The server has checked that names are present and short and that durations
// are in range; whether a name is known is for the backend to say.
//
// An error made by [Refused], [BadRequest], [NotFound] or [TooLarge] reaches
// the caller as that kind, wrapped or not. Any other is a failure.
type Backend interface {
	Status(ctx context.Context) (client.Status, error)
	Explain(ctx context.Context, ifDown []client.Assumption) (client.Explanation, error)
	// History returns past elections, oldest first.
	History(ctx context.Context) ([]client.Election, error)
	// Events returns the hub that the agent publishes to, always the same one.
	Events() *Hub

	AddVeto(ctx context.Context, by string, veto client.VetoRequest) (client.Change, error)
	RemoveVeto(ctx context.Context, by, name string) (client.Change, error)
	SetFeature(ctx context.Context, by string, feature client.Feature) (client.Change, error)

	// These four return once the role is where it is going to be, or with a
	// refusal that says why it did not move.
	Rig(ctx context.Context, by string, rig client.RigRequest) (client.Change, error)
	ClearRig(ctx context.Context, by string) (client.Change, error)
	Switchover(ctx context.Context, by string, to client.SwitchoverRequest) (client.Change, error)
	SetAllowed(ctx context.Context, by string, allow client.AllowRequest) (client.Change, error)

	// Reload reports faults in the configuration as a BadRequest, one on each line.
	Reload(ctx context.Context, by string) (client.Reloaded, error)
	// Restart answers first. The agent then ends [Server.Run], which sends the
	// answers under way before it returns, and only then replaces itself.
	Restart(ctx context.Context, by string) (client.Change, error)
	// Recover goes on as the only voter. The caller has confirmed it.
	Recover(ctx context.Context, by string) (client.Change, error)

	Nodes(ctx context.Context) ([]client.Node, error)
	ForgetNode(ctx context.Context, by, name string) (client.Change, error)

	Put(ctx context.Context, by, key string, value []byte) (client.Receipt, error)
	Delete(ctx context.Context, by, key string) (client.Receipt, error)
	Get(ctx context.Context, key string) ([]byte, error)
	// List describes the documents, in the order of their keys.
	List(ctx context.Context) ([]client.Document, error)
	// Watch sends a DataSync, then every change until ctx ends or send fails.
	// send waits for the caller, so no writer may wait for it: a watch that
	// falls behind skips ahead with another DataSync.
	Watch(ctx context.Context, send func(client.DataChange) error) error
}

// Refused says that the cluster's state forbids a request, and what to do.
// The command prints "refused: " before it.
func Refused(format string, args ...any) error {
	return &client.Error{Code: client.ErrRefused, Message: fmt.Sprintf(format, args...)}
}

// BadRequest says that a request is wrong in any state of the cluster, such as
// one that names an unknown supervisor or feature.
func BadRequest(format string, args ...any) error {
	return &client.Error{Code: client.ErrBadRequest, Message: fmt.Sprintf(format, args...)}
}

// NotFound says that there is no such veto, managed node or document.
func NotFound(format string, args ...any) error {
	return &client.Error{Code: client.ErrNotFound, Message: fmt.Sprintf(format, args...)}
}

// TooLarge names a limit that a request would pass.
func TooLarge(format string, args ...any) error {
	return &client.Error{Code: client.ErrTooLarge, Message: fmt.Sprintf(format, args...)}
}
