package api

import (
	"context"

	"github.com/regent/regent/client"
)

// Unsupported refuses what a managed node cannot do. Its backend embeds this,
// and adds Status, Events, Reload, Nodes, Get, List and Watch.
type Unsupported struct{}

func onlySupervisors(action string) error {
	return Refused("this is a managed node, which cannot %s; run the command on the active supervisor", action)
}

// Explain refuses.
func (Unsupported) Explain(context.Context, []client.Assumption) (client.Explanation, error) {
	return client.Explanation{}, onlySupervisors("explain elections")
}

// History refuses.
func (Unsupported) History(context.Context) ([]client.Election, error) {
	return nil, onlySupervisors("list past elections")
}

// AddVeto refuses.
func (Unsupported) AddVeto(context.Context, string, client.VetoRequest) (client.Change, error) {
	return client.Change{}, onlySupervisors("set a veto")
}

// RemoveVeto refuses.
func (Unsupported) RemoveVeto(context.Context, string, string) (client.Change, error) {
	return client.Change{}, onlySupervisors("lift a veto")
}

// SetFeature refuses.
func (Unsupported) SetFeature(context.Context, string, client.Feature) (client.Change, error) {
	return client.Change{}, onlySupervisors("set a feature")
}

// Rig refuses.
func (Unsupported) Rig(context.Context, string, client.RigRequest) (client.Change, error) {
	return client.Change{}, onlySupervisors("rig elections")
}

// ClearRig refuses.
func (Unsupported) ClearRig(context.Context, string) (client.Change, error) {
	return client.Change{}, onlySupervisors("clear a rig")
}

// Switchover refuses.
func (Unsupported) Switchover(context.Context, string, client.SwitchoverRequest) (client.Change, error) {
	return client.Change{}, onlySupervisors("move the role")
}

// SetAllowed refuses.
func (Unsupported) SetAllowed(context.Context, string, client.AllowRequest) (client.Change, error) {
	return client.Change{}, onlySupervisors("allow or disallow a supervisor")
}

// Restart refuses.
func (Unsupported) Restart(context.Context, string) (client.Change, error) {
	return client.Change{}, Refused("this is a managed node, which has no role to keep; restart its service instead")
}

// Recover refuses.
func (Unsupported) Recover(context.Context, string) (client.Change, error) {
	return client.Change{}, onlySupervisors("recover a quorum")
}

// ForgetNode refuses.
func (Unsupported) ForgetNode(context.Context, string, string) (client.Change, error) {
	return client.Change{}, onlySupervisors("forget a node")
}

// Put refuses.
func (Unsupported) Put(context.Context, string, string, []byte) (client.Receipt, error) {
	return client.Receipt{}, onlySupervisors("write documents")
}

// Delete refuses.
func (Unsupported) Delete(context.Context, string, string) (client.Receipt, error) {
	return client.Receipt{}, onlySupervisors("remove documents")
}
