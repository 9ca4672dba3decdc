package apitest

import "github.com/regent/regent/client"

// Healthy is a pair with nothing wrong, as its standby a sees it.
func Healthy() client.Status {
	supervisor := func(name string, id int, role client.Role, paths ...client.Path) client.Supervisor {
		return client.Supervisor{
			Name: name, ID: id, Role: role, Reachable: true, HearsUs: true, Allowed: true, Healthy: true, Ready: true,
			RequiredUp: 1, Required: []client.Group{{Name: "bond0", Raw: client.Up, Damped: client.Up}}, Paths: paths,
		}
	}
	return client.Status{
		Cluster: "edge-1", Node: "a", Role: client.RoleStandby, Active: "b", Epoch: 7, Mode: client.ModePair, Version: "1.0.0", StartID: "first",
		Features: []client.Feature{{Name: "auto_failover", Enabled: true}, {Name: "preempt"}},
		Supervisors: []client.Supervisor{
			supervisor("a", 1, client.RoleStandby),
			supervisor("b", 2, client.RoleActive, client.Path{Address: "198.51.100.2", Up: true}, client.Path{Address: "192.0.2.2", Up: true}),
		},
	}
}

// Troubled is [Healthy] in quorum mode, with something to show in every part.
func Troubled() client.Status {
	s := Healthy()
	s.Mode, s.Quorum = client.ModeQuorum, &client.Quorum{Leader: "a", Voters: 3, InContact: 2}
	s.Witnesses = []client.Witness{{Name: "w", Paths: []client.Path{{Address: "198.51.100.9"}}}}
	s.Vetoes = []client.Veto{{Name: "maintenance", Reason: "CHG-12", By: "root", On: "a", Age: 840, ExpiresIn: 6360}}
	s.Rig = &client.Rig{Node: "b", By: "root", Age: 90}
	s.Problems = []string{"witness w is not heard"}
	s.Data = client.Data{Version: client.Version{Epoch: 7, Seq: 40}, Documents: 2, Bytes: 1536}
	s.Nodes = client.NodeCounts{Alive: 9, Failed: 1}
	s.Counters = client.Counters{
		Elections:      []client.ElectionCount{{Trigger: "link", Criterion: "required", Count: 3}},
		Handovers:      client.Handovers{Count: 3, Sum: 0.012, Last: 0.002},
		DroppedPackets: []client.DropCount{{Reason: "forged", Count: 5}},
	}
	a, b := &s.Supervisors[0], &s.Supervisors[1]
	a.Ready, a.NotReady, a.RequiredUp, a.Lag = false, []string{"bond0 is damped for 12 s more"}, 0, 2
	a.Required = []client.Group{
		{Name: "bond0", Raw: client.Up, Damped: client.Down, Wait: 12, Flaps: 4},
		{Name: "uplink", Raw: client.Down, Damped: client.Down, Flaps: 1, Detail: "203.0.113.50 does not answer"},
	}
	a.Healthy, a.Checks, b.Checks = false, []client.Check{{Name: "routing", Detail: "exit status 1"}}, []client.Check{{Name: "routing", Passing: true}}
	a.Freshness, b.Freshness = client.Freshness{Known: true, Epoch: 7, Value: 40}, client.Freshness{Known: true, Epoch: 7, Value: 42}
	b.Paths[1] = client.Path{Address: "192.0.2.2", LastHeard: new(client.Seconds(75))}
	b.Differs = []string{"required"}
	return s
}
