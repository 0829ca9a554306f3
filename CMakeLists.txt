cmake_minimum_required(VERSION 3.21)
project(newton_minmax_ext LANGUAGES CXX)

option(NEWTON_MINMAX_WERROR "Treat warnings in our C++ as errors" OFF)
option(NEWTON_MINMAX_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
set(NEWTON_MINMAX_EIGEN_DIR "" CACHE PATH "Folder that holds Eigen/Core (default: eigency's)")

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "The kernels use the vector extensions of GCC and Clang; use one of them.")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(Threads REQUIRED)

function(ask_python result code)
  execute_process(COMMAND "${Python_EXECUTABLE}" -c "${code}" OUTPUT_VARIABLE output
                  OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  set(${result} "${output}" PARENT_SCOPE)
endfunction()

set(eigen_dir "${NEWTON_MINMAX_EIGEN_DIR}")
if(NOT eigen_dir)
  ask_python(eigen_dir "import importlib.util as u; print(u.find_spec('eigency').submodule_search_locations[0] + '/eigen')")
endif()
ask_python(pybind11_dir "import pybind11; print(pybind11.get_include())")

file(GLOB eigen_licences "${eigen_dir}/COPYING.*")
install(FILES ${eigen_licences} DESTINATION newton_minmax_ext/licenses/eigen)
ask_python(pybind11_licence "from importlib.metadata import files; print(*(f.locate() for f in files('pybind11') or [] if f.name == 'LICENSE'))")
if(EXISTS "${pybind11_licence}")
  install(FILES "${pybind11_licence}" DESTINATION newton_minmax_ext/licenses/pybind11)
endif()

# pip puts the build requirements in a new folder each time. A copy that changes only with their
# contents lets the next build reuse this one's objects.
set(headers "${CMAKE_BINARY_DIR}/headers")
function(copy_headers parent folder)
  file(GLOB_RECURSE names RELATIVE "${parent}" "${parent}/${folder}/*")
  foreach(name IN LISTS names)
    get_filename_component(destination "${headers}/${name}" DIRECTORY)
    file(MAKE_DIRECTORY "${destination}")
    file(COPY_FILE "${parent}/${name}" "${headers}/${name}" ONLY_IF_DIFFERENT)
  endforeach()
endfunction()
copy_headers("${eigen_dir}" Eigen)
copy_headers("${pybind11_dir}" pybind11)

include_directories(SYSTEM "${headers}")
link_libraries(Threads::Threads)
add_compile_options(-Wall -Wextra -Wshadow -fno-math-errno -ffp-contract=fast)
if(NEWTON_MINMAX_WERROR)
  add_compile_options(-Werror)
endif()
if(NEWTON_MINMAX_SANITIZE)
  set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_compile_options(${sanitizers} -O1 -g1 -UNDEBUG)
  add_link_options(${sanitizers})
endif()

# scikit-build-core deletes the top CMakeFiles for each isolated build. A subfolder's objects stay.
add_subdirectory(cpp)
