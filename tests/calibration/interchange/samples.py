"""Small files of each format, written for these tests. All describe the lens K, DIST at 640 x 480."""

K = [[500, 0, 320], [0, 510, 240], [0, 0, 1]]
DIST = [-0.2, 0.1, 0.001, 0.002]
LENS = f"size = [640, 480]\nmatrix = {K}\ndistortions = {DIST}\n"
CHAIN_LENS = f"""\
  camera_model: pinhole
  intrinsics: [500, 510, 320, 240]
  distortion_model: radtan
  distortion_coeffs: {DIST}
  resolution: [640, 480]
"""

FILES = {
    "door_intrinsics.yml": """\
%YAML:1.0
---
image_width: 640
image_height: 480
camera_matrix: !!opencv-matrix
   rows: 3
   cols: 3
   dt: d
   data: [ 5.e+02, 0., 320., 0.,
       510., 240., 0., 0., 1. ]
distortion_coefficients: !!opencv-matrix
   rows: 4
   cols: 1
   dt: d
   data: [ -2.0e-01, 0.1, 1e-3, 2e-3 ]
""",
    "door.xml": """\
<?xml version="1.0"?>
<opencv_storage>
<image_Width>640</image_Width><image_Height>480</image_Height><fisheye_model>0</fisheye_model>
<Camera_Matrix type_id="opencv-matrix"><rows>3</rows><cols>3</cols><dt>d</dt>
  <data>500. 0. 320. 0. 510. 240. 0. 0. 1.</data></Camera_Matrix>
<Distortion_Coefficients type_id="opencv-matrix"><rows>4</rows><cols>1</cols><dt>d</dt>
  <data>-0.2 0.1 1e-3 2e-3</data></Distortion_Coefficients>
</opencv_storage>
""",
    "ost.yaml": f"""\
image_width: 640
image_height: 480
camera_name: 00123
camera_matrix: {{rows: 3, cols: 3, data: [500, 0, 320, 0, 510, 240, 0, 0, 1]}}
distortion_model: plumb_bob
distortion_coefficients: {{rows: 1, cols: 4, data: {DIST}}}
""",
    "camchain.yaml": f"""\
cam0:
{CHAIN_LENS}cam1:
{CHAIN_LENS}  T_cn_cnm1: [[0, -1, 0, 0.1], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
cam2:
{CHAIN_LENS}  T_cn_cnm1: [[0, -1, 0, 0.1], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
""",
    "msckf.yaml": f"""\
cam0:
{CHAIN_LENS}  T_cam_imu: [0, 1, 0, 0.05, -1, 0, 0, -0.02, 0, 0, 1, 0, 0, 0, 0, 1]
cam1:
{CHAIN_LENS}  T_cn_cnm1: !!opencv-matrix {{data: [1, 0, 0, -0.12, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]}}
""",
    "flat.yaml": f"""\
image_width: 640
image_height: 480
camera_matrix: [500, 0, 320, 0, 510, 240, 0, 0, 1]
distortion_coefficients: {DIST}
""",
    "flat.toml": f"""\
[A]
size = [639.6, 480.2]
matrix = [500, 0, 320, 0, 510, 240, 0, 0, 1]
distortions = {DIST}
rotation = [1, 0, 0, 0, 0, -1, 0, 1, 0]
translation = [0, 1, 2]
fisheye = false
""",
    "ost.txt": "".join(
        f"# oST version 5.0 parameters\n\n[image]\n\nwidth\n640\n\nheight\n480\n\n[narrow_stereo/{side}]\n\n"
        "camera matrix\n500 0 320\n0 510 240\n0 0 1\n\ndistortion\n-0.2 0.1 1e-3 0.002\n\n"
        "rectification\n1 0 0\n0 1 0\n0 0 1\n\nprojection\n400 0 320 0\n0 400 240 0\n0 0 1 0\n\n"
        for side in ("left", "right")
    ),
    "openvins.yaml": f"""\
%YAML:1.0
cam0:
{CHAIN_LENS}  T_imu_cam: [[0, -1, 0, 0.1], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
  timeshift_cam_imu: -0.01
""",
    "calibration.toml": f"""\
[cam_0]
name = "A"
{LENS}rotation = [0, 0, 0]
translation = [0, 0, 0]
[cam_1]
name = "B"
{LENS}rotation = [0, 0, 0]
translation = [-1500, 0, 0]
[metadata]
""",
    "camera_array.toml": f"""\
[cameras.0]
{LENS}rotation = [[1, 0, 0], [0, 0, -1], [0, 1, 0]]
translation = [0, 1, 2]
[cameras.1]
{LENS}ignore = true
[cameras.2]
{LENS}rotation = "null"
translation = "null"
""",
    "config.toml": f"""\
[charuco]
columns = 4
[cam_3]
rotation_count = 0
{LENS}rotation = [0, 0, 0]
translation = [0, 1, 2]
""",
    "lab.qca.txt": """\
<calibration><cameras>
<camera active="1" model="Miqus M3" serial="21001">
<fov_marker left="100" top="50" right="739" bottom="529"/><fov_video left="0" top="0" right="99" bottom="99"/>
<transform x="0" y="0" z="3000" r11="1" r12="0" r13="0" r21="0" r22="1" r23="0" r31="0" r32="0" r33="1"/>
<intrinsic focalLengthU="32000" focalLengthV="32640" centerPointU="26880" centerPointV="18560" skew="0"
 radialDistortion1="-0.2" radialDistortion2="0.1" radialDistortion3="0"
 tangentalDistortion1="0.001" tangentalDistortion2="0.002"/>
</camera>
<camera active="0" serial="21002"/>
</cameras></calibration>
""",
}


def sample(folder, name, old="", new=""):
    assert old in FILES[name]
    (folder / name).write_text(FILES[name].replace(old, new) if old else FILES[name])
    return folder / name
