package resource

import "context"

// Routes is the name of the routes, which are one resource.
const Routes Name = "routes"

type routes struct{ box *Box }

func (routes) Name() Name                    { return Routes }
func (r routes) Start(context.Context) error { return r.box.AddRoutes() }
func (r routes) Stop(context.Context) error  { return r.box.RemoveRoutes() }

// IsDuty tells a duty from the addresses and the routes.
func (n Name) IsDuty() bool { return n != Addresses && n != Routes }
