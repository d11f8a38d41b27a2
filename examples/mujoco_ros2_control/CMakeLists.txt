cmake_minimum_required(VERSION 3.16)
project(mujoco_example CXX)

find_package(ament_cmake REQUIRED)
find_package(hardware_interface REQUIRED)
find_package(pluginlib REQUIRED)

# MuJoCo's Python package has its headers and its library.
execute_process(
  COMMAND python3 -c "import importlib.util as u; print(*u.find_spec('mujoco').submodule_search_locations)"
  OUTPUT_VARIABLE MUJOCO OUTPUT_STRIP_TRAILING_WHITESPACE)
file(GLOB MUJOCO_LIBRARY "${MUJOCO}/libmujoco.so*")
if(NOT MUJOCO_LIBRARY)
  message(FATAL_ERROR "this needs MuJoCo: pip install mujoco")
endif()

add_library(mujoco_example SHARED system.cpp)
target_compile_options(mujoco_example PRIVATE -Wall -Wextra)
target_include_directories(mujoco_example SYSTEM PRIVATE "${MUJOCO}/include")
target_link_libraries(mujoco_example PRIVATE hardware_interface::hardware_interface pluginlib::pluginlib ${MUJOCO_LIBRARY})
set_target_properties(mujoco_example PROPERTIES INSTALL_RPATH "${MUJOCO}")

pluginlib_export_plugin_description_file(hardware_interface plugin.xml)
install(TARGETS mujoco_example LIBRARY DESTINATION lib)
ament_package()
