cmake_minimum_required(VERSION 3.16)
project(bss_tracking_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(sensor_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Span.msg
  msg/AudioFrame.msg
  msg/Measurements.msg
  msg/Track.msg
  msg/Tracks.msg
  msg/SpeakerAudio.msg
  msg/Utterance.msg
  msg/Transcript.msg
  DEPENDENCIES std_msgs geometry_msgs sensor_msgs
)

# The generated messages already form a Python package of this name, which rules out
# ament_python_install_package. The sources go into it, and their __init__.py replaces its own.
ament_get_python_install_dir(python_dir)
install(DIRECTORY ${PROJECT_NAME} DESTINATION ${python_dir} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY config DESTINATION ${python_dir}/${PROJECT_NAME})
install(DIRECTORY msg DESTINATION ${python_dir}/${PROJECT_NAME}/config)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

foreach(name capture_node localization_node tracker_node separation_node all_nodes
    head_node transcriber_node bridge_node bss-tracking)
  install(PROGRAMS scripts/run DESTINATION lib/${PROJECT_NAME} RENAME ${name})
endforeach()
install(PROGRAMS scripts/run DESTINATION bin RENAME bss-tracking)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
