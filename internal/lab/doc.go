// Package lab builds small networks of real processes out of Linux namespaces. It needs only Go and
// the kernel. The tests, the demo and the benchmark share it.
//
// A package that uses it hands over its TestMain:
//
//	func TestMain(m *testing.M) { lab.Main(m) }
//
// [Namespace] is the building block: a network stack with helpers for links and addresses.
//
//	box, far := lab.TestNamespace(t), lab.TestNamespace(t)
//	lab.Must(t, box.Veth("eth0", far, "port"))
//	lab.Must(t, box.AddAddress("eth0", "192.0.2.1/24"))
//	lab.Must(t, far.SetDown("port")) // eth0 loses carrier
package lab
