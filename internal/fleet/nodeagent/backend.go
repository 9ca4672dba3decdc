package nodeagent

import (
	"context"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/operator/api"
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
	return document.Value, api.DocumentError(err)
}

func (a *agent) List(context.Context) ([]client.Document, error) {
	return api.DocumentList(a.store.List()), nil
}

func (a *agent) Watch(ctx context.Context, send func(client.DataChange) error) error {
	return api.WatchDocuments(ctx, a.store, send)
}
