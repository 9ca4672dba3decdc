// Package lab builds small networks of real processes out of Linux namespaces. It needs only Go and
// the kernel. The tests, the demo and the benchmark share it.
//
// A package that uses it hands over its TestMain:
//
//	func TestMain(m *testing.M) { lab.Main(m) }
//
// # Clusters
//
// A [Lab] is a cluster with its network. Every box and the client are on the [Service] link, which is
// required and carries the virtual address. The members also share the [Heartbeat] link.
//
//	l, active := lab.Running(t, lab.Options{Settings: []string{lab.TestTimers}})
//	standby := l.Other(active)
//	client, err := l.Ask(lab.ClientOptions{Rate: 200})
//	lab.Must(t, err)
//
//	lab.Must(t, active.Pull(lab.Service))
//
//	lab.Must(t, l.WaitActive(standby))
//	lab.Must(t, client.WaitAnswer(standby))
//	lab.Must(t, l.NeverTwoHolders())
//	lab.Must(t, standby.CLI("maintenance", "on").Err())
//
// Use [Build] and [Lab.Start] instead of [Running] to prepare boxes first, with [Box.Configure] for one.
// Run such tests with -count=1: go test's cache does not know that they depend on the regent binary.
//
// # Faults
//
//	Fault                                 Cause it              Undo it
//	cable pulled                          Box.Pull              Box.Plug
//	the same, reported late               Box.PullLate          Box.Plug
//	link removed                          Box.Delete            Box.Connect
//	the switch drops everything           Box.BlackHole         Box.Restore
//	UDP and TCP dropped, one way or both  Firewall, Partition   Heal
//	clean stop                            Box.Stop              Box.Start
//	kill -9 of the agent, or of all       Box.Kill, KillAll     Box.Start
//	stall of the agent, or of all         Box.Freeze, FreezeAll Box.Thaw
//	the box dies                          Box.Die               Box.Revive
//	state lost                            Box.Wipe
//	disk full, after Box.UseSmallDisk     Box.FillDisk          Box.FreeDisk
//
// # Single links
//
// [Namespace] is the building block: a network stack with helpers for links and addresses.
//
//	box, far := lab.TestNamespace(t), lab.TestNamespace(t)
//	lab.Must(t, box.Veth("eth0", far, "port"))
//	lab.Must(t, box.AddAddress("eth0", "192.0.2.1/24"))
//	lab.Must(t, far.SetDown("port")) // eth0 loses carrier
package lab
