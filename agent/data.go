package agent

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/data/replica"
	"github.com/regent/regent/internal/operator/api"
)

// Put implements [api.Backend].
func (a *agent) Put(ctx context.Context, by, key string, value []byte) (client.Receipt, error) {
	receipt, err := a.replica.Put(ctx, key, value)
	return a.acknowledge(by, "stored", key, receipt, err)
}

// Delete implements [api.Backend].
func (a *agent) Delete(ctx context.Context, by, key string) (client.Receipt, error) {
	receipt, err := a.replica.Delete(ctx, key)
	return a.acknowledge(by, "removed", key, receipt, err)
}

func (a *agent) acknowledge(by, verb, key string, r replica.Receipt, err error) (client.Receipt, error) {
	if _, elsewhere := errors.AsType[*replica.NotActiveError](err); elsewhere || errors.Is(err, replica.ErrNotReady) {
		return client.Receipt{}, api.Refused("%v", err)
	} else if err != nil {
		return client.Receipt{}, api.DocumentError(err)
	}
	line := fmt.Sprintf("%s %s document %s, version %s", by, verb, key, r.Version)
	if len(r.Missing) > 0 {
		line += "; not confirmed by " + strings.Join(r.Missing, ", ")
	}
	a.log.Info(line, "event", "data", "by", by)
	return client.Receipt{Version: client.Version(r.Version), Copies: r.Copies}, nil
}

// Get implements [api.Backend].
func (a *agent) Get(ctx context.Context, key string) ([]byte, error) {
	document, err := a.replica.Get(ctx, key)
	return document.Value, api.DocumentError(err)
}

// List implements [api.Backend].
func (a *agent) List(ctx context.Context) ([]client.Document, error) {
	infos, err := a.replica.List(ctx)
	return api.DocumentList(infos), api.DocumentError(err)
}

// Watch implements [api.Backend].
func (a *agent) Watch(ctx context.Context, send func(client.DataChange) error) error {
	return api.WatchDocuments(ctx, a.documents, send)
}

const noFleet = "%s serves no managed nodes; that takes a supervisor with fleet.key_file set"

// Nodes implements [api.Backend].
func (a *agent) Nodes(context.Context) ([]client.Node, error) {
	if a.fleet == nil && a.role == nil {
		return nil, api.Refused(noFleet, a.config().Node)
	} else if a.fleet == nil {
		return nil, nil
	}
	return a.fleet.Nodes(), nil
}

// ForgetNode implements [api.Backend].
func (a *agent) ForgetNode(ctx context.Context, by, name string) (client.Change, error) {
	if a.fleet == nil {
		return client.Change{}, api.Refused(noFleet, a.config().Node)
	}
	pending, err := a.fleet.Forget(ctx, name)
	if err != nil {
		return client.Change{}, err
	}
	a.log.Info(fmt.Sprintf("%s forgot managed node %s", by, name), "event", "node", "by", by)
	return client.Change{Message: "managed node " + name + " is forgotten", Pending: pending}, nil
}
