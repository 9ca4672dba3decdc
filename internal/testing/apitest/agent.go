// Package apitest gives the tests of the API's users a real server with a
// scripted agent behind it.
package apitest

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/operator/api"
)

// Script is what an [Agent] answers.
type Script struct {
	Status       client.Status
	Explanation  client.Explanation
	History      []client.Election
	Nodes        []client.Node
	Documents    []client.Document
	Changes      []client.DataChange
	Change       client.Change
	Receipt      client.Receipt
	NeedsRestart []string
	// Before runs first in every call, and its error is the call's.
	Before func(ctx context.Context, call string) error
	// Restarted is the status after a restart.
	Restarted client.Status
}

// Agent follows a script and notes its calls.
type Agent struct {
	Socket string
	Hub    api.Hub
	// Stop ends the server, and waits for that.
	Stop func()

	script Script
	values sync.Map // what Put stored, by key
	mu     sync.Mutex
	calls  []string
}

// SocketPath returns a path that is short enough for a socket, in a directory
// that other users can enter.
func SocketPath(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "api")
	if err == nil {
		t.Cleanup(func() { _ = os.RemoveAll(dir) }) // A leftover fails no test.
		err = os.Chmod(dir, 0o755)
	}
	if err != nil {
		t.Fatal(err)
	}
	return filepath.Join(dir, "regent.sock")
}

// Serve runs an agent until the test ends.
func Serve(t testing.TB, script Script) *Agent {
	t.Helper()
	a := &Agent{Socket: SocketPath(t), script: script}
	server, err := api.Listen(a.Socket, backend{a}, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- server.Run(ctx) }()
	a.Stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(a.Stop)
	return a
}

// Calls returns the calls so far, each as its method and arguments.
func (a *Agent) Calls() []string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.calls)
}

func (a *Agent) note(ctx context.Context, format string, args ...any) error {
	call := fmt.Sprintf(format, args...)
	a.mu.Lock()
	a.calls = append(a.calls, call)
	a.mu.Unlock()
	if a.script.Before == nil {
		return nil
	}
	return a.script.Before(ctx, call)
}

// backend holds the methods of api.Backend, which only the server calls.
type backend struct{ *Agent }

func (b backend) Events() *api.Hub { return &b.Hub }

func (b backend) Status(ctx context.Context) (client.Status, error) {
	if slices.ContainsFunc(b.Calls(), func(call string) bool { return strings.HasPrefix(call, "Restart") }) {
		return b.script.Restarted, nil
	}
	return b.script.Status, b.note(ctx, "Status")
}

func (b backend) Explain(ctx context.Context, ifDown []client.Assumption) (client.Explanation, error) {
	return b.script.Explanation, b.note(ctx, "Explain %v", ifDown)
}

func (b backend) History(ctx context.Context) ([]client.Election, error) {
	return b.script.History, b.note(ctx, "History")
}

func (b backend) AddVeto(ctx context.Context, by string, veto client.VetoRequest) (client.Change, error) {
	return b.script.Change, b.note(ctx, "AddVeto %+v by %s", veto, by)
}

func (b backend) RemoveVeto(ctx context.Context, by, name string) (client.Change, error) {
	return b.script.Change, b.note(ctx, "RemoveVeto %s by %s", name, by)
}

func (b backend) SetFeature(ctx context.Context, by string, feature client.Feature) (client.Change, error) {
	return b.script.Change, b.note(ctx, "SetFeature %+v by %s", feature, by)
}

func (b backend) Rig(ctx context.Context, by string, rig client.RigRequest) (client.Change, error) {
	return b.script.Change, b.note(ctx, "Rig %+v by %s", rig, by)
}

func (b backend) ClearRig(ctx context.Context, by string) (client.Change, error) {
	return b.script.Change, b.note(ctx, "ClearRig by %s", by)
}

func (b backend) Switchover(ctx context.Context, by string, to client.SwitchoverRequest) (client.Change, error) {
	return b.script.Change, b.note(ctx, "Switchover %+v by %s", to, by)
}

func (b backend) SetAllowed(ctx context.Context, by string, allow client.AllowRequest) (client.Change, error) {
	return b.script.Change, b.note(ctx, "SetAllowed %+v by %s", allow, by)
}

func (b backend) Reload(ctx context.Context, by string) (client.Reloaded, error) {
	return client.Reloaded{Change: b.script.Change, NeedsRestart: b.script.NeedsRestart}, b.note(ctx, "Reload by %s", by)
}

func (b backend) Restart(ctx context.Context, by string) (client.Change, error) {
	return b.script.Change, b.note(ctx, "Restart by %s", by)
}

func (b backend) Recover(ctx context.Context, by string) (client.Change, error) {
	return b.script.Change, b.note(ctx, "Recover by %s", by)
}

func (b backend) Nodes(ctx context.Context) ([]client.Node, error) {
	return b.script.Nodes, b.note(ctx, "Nodes")
}

func (b backend) ForgetNode(ctx context.Context, by, name string) (client.Change, error) {
	return b.script.Change, b.note(ctx, "ForgetNode %s by %s", name, by)
}

func (b backend) Put(ctx context.Context, by, key string, value []byte) (client.Receipt, error) {
	b.values.Store(key, value)
	return b.script.Receipt, b.note(ctx, "Put %s by %s", key, by)
}

func (b backend) Delete(ctx context.Context, by, key string) (client.Receipt, error) {
	return b.script.Receipt, b.note(ctx, "Delete %s by %s", key, by)
}

func (b backend) Get(ctx context.Context, key string) ([]byte, error) {
	value, ok := b.values.Load(key)
	if !ok {
		return nil, api.NotFound("there is no document %q", key)
	}
	return value.([]byte), b.note(ctx, "Get %s", key)
}

func (b backend) List(ctx context.Context) ([]client.Document, error) {
	return b.script.Documents, b.note(ctx, "List")
}

func (b backend) Watch(ctx context.Context, send func(client.DataChange) error) error {
	if err := b.note(ctx, "Watch"); err != nil {
		return err
	}
	for _, change := range b.script.Changes {
		if err := send(change); err != nil {
			return err
		}
	}
	<-ctx.Done()
	return ctx.Err()
}
