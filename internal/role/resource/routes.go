package resource

import (
	"context"
	"time"
)

// Routes is the name of the routes, which are one resource.
const Routes Name = "routes"

type routes struct{ means *Means }

func (routes) Name() Name                    { return Routes }
func (routes) Patience() time.Duration       { return 0 }
func (r routes) Start(context.Context) error { return r.means.AddRoutes() }
func (r routes) Stop(context.Context) error  { return r.means.RemoveRoutes() }

// IsDuty tells a duty from the addresses and the routes.
func (n Name) IsDuty() bool { return n != Addresses && n != Routes }
