# Tells rtrest where the children of $Sources are, and where the camera is. Start rtrest with
#     rtrest listen --play bell --play woodblock --control 4001
# The arrow keys turn and move the camera. RTREST_PORT names another port.
extends Node3D

const DMAX_M = 10.0  # ADM-OSC's coordinates go from -1 to 1 over this distance
const NEAREST_M = 0.5  # a source gets no louder inside this distance

var udp = PacketPeerUDP.new()


func _ready():
	var port = OS.get_environment("RTREST_PORT")
	udp.set_dest_address("127.0.0.1", 4001 if port == "" else port.to_int())


func _physics_process(delta):
	$Sources.rotate_y(0.8 * delta)
	var turn = Input.get_action_strength("ui_left") - Input.get_action_strength("ui_right")
	$Camera.rotate_y(2.0 * turn * delta)
	var walk = Input.get_action_strength("ui_down") - Input.get_action_strength("ui_up")
	$Camera.translate(Vector3(0, 0, 1.4 * walk * delta))

	for source in $Sources.get_children():
		var object = "/adm/obj/%d/" % (source.get_index() + 1)
		if Engine.get_physics_frames() % 60 == 0:  # again and again, for an rtrest that starts late
			send(object + "dmax", [DMAX_M])
			send(object + "dref", [NEAREST_M / DMAX_M])
		send(object + "xyz", place_of(source))
	send("/adm/lis/xyz", place_of($Camera))
	var angles = $Camera.rotation_degrees
	send("/adm/lis/ypr", [angles.y, angles.x, -angles.z])


# Godot has y up and z behind. ADM-OSC has y ahead and z up.
func place_of(node):
	var at = node.global_transform.origin / DMAX_M
	return [at.x, -at.z, at.y]


func send(address, values):
	var packet = StreamPeerBuffer.new()
	packet.big_endian = true
	for text in [address, "," + "f".repeat(values.size())]:
		packet.put_data(text.to_ascii_buffer())
		for _zero in range(4 - text.length() % 4):
			packet.put_u8(0)
	for value in values:
		packet.put_float(value)
	udp.put_packet(packet.data_array)
