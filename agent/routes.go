package agent

import "github.com/regent/regent/client"

// ownRoutes returns how the configured routes stand on this box.
func (a *agent) ownRoutes() (routes []client.Route) {
	if a.role == nil {
		return nil
	}
	for _, s := range a.role.Routes().States() {
		routes = append(routes, client.Route{Route: s.Route.String(), Present: s.Present, Error: s.Fault})
	}
	return routes
}
