package nodeagent

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/api"
	"github.com/regent/regent/internal/documents"
)

func (a *agent) Status(context.Context) (client.Status, error) {
	status := a.follower.Status()
	status.Version, status.StartID = a.options.Version, a.startID
	status.Counters.DroppedLogRecords = a.output.Dropped()
	if problem := a.hookProblem.Load(); problem != nil {
		status.Problems = append(status.Problems, *problem)
	}
	return status, nil
}

func (a *agent) Events() *api.Hub { return &a.hub }

func (a *agent) Nodes(context.Context) ([]client.Node, error) { return a.follower.Nodes(), nil }

func (a *agent) Get(_ context.Context, key string) ([]byte, error) {
	document, err := a.store.Get(key)
	switch {
	case errors.Is(err, documents.ErrNotFound):
		return nil, api.NotFound("%v", err)
	case errors.Is(err, documents.ErrBadKey):
		return nil, api.BadRequest("%v", err)
	}
	return document.Value, err
}

func (a *agent) List(context.Context) (list []client.Document, _ error) {
	for _, info := range a.store.List() {
		list = append(list, client.Document{Key: info.Key, Size: int64(info.Size), Version: client.Version(info.Version)})
	}
	return list, nil
}

// Watch compares listings, as a node's documents change a fetch at a time.
func (a *agent) Watch(ctx context.Context, send func(client.DataChange) error) error {
	var known map[string]documents.Info
	for {
		changed, now := a.store.Changed(), make(map[string]documents.Info)
		version := client.Version(a.store.Summary().Version())
		var changes []client.DataChange
		for _, info := range a.store.List() {
			if now[info.Key] = info; known[info.Key] != info && !info.Damaged {
				changes = append(changes, client.DataChange{Kind: client.DataPut, Key: info.Key, Version: client.Version(info.Version)})
			}
		}
		for _, key := range slices.Sorted(maps.Keys(known)) {
			if _, kept := now[key]; !kept {
				changes = append(changes, client.DataChange{Kind: client.DataDelete, Key: key, Version: version})
			}
		}
		if known == nil {
			changes = []client.DataChange{{Kind: client.DataSync, Version: version}}
		}
		known = now
		for _, change := range changes {
			if err := send(change); err != nil {
				return err
			}
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
